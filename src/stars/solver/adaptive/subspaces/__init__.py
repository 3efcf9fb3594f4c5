"""Methods for many variables, on differences along random directions."""
