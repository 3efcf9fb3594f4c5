"""STARS with its constants taken from the data."""
