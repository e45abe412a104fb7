"""Plumbing that the notebooks share. It is not installed, and not part of otfs_lib's interface."""
