"""Downloading the open cohorts."""
