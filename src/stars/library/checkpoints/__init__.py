"""Saving a run: the file, its two layers, and older formats."""
