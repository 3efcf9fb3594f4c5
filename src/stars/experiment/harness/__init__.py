"""Running solvers on noisy problems. A run depends on this code, so editing it redoes runs."""
