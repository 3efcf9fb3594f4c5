"""A trust-region search on one regression, in all of space or in a subspace."""
