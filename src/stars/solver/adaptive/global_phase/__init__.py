"""The global phase, an initial Bayesian optimisation for runs with few evaluations or rounds."""
