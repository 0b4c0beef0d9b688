"""Starting or joining Ray, and running work on its CPUs and GPUs."""
