"""Plumbing that the notebooks share. It is not in the wheel, nor part of otfs_lib's interface."""
