"""The opening for few evaluations or few rounds: one model over all of the ranges."""
