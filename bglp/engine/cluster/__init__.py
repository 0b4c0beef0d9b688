"""Starting or joining Ray, and the warm workers that run every job and trial."""
