"""Method D, for constraints, limits, residuals and integers: a model of each output."""
