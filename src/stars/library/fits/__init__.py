"""The standard errors of a fit, from the evaluations that the run has made."""
