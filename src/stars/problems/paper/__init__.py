"""The 40 problems of the paper, at any size."""
