"""Scoring each run by the point that it returned, which is what a user gets."""
