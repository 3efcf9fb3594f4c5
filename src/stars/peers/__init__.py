"""Other people's solvers, in the signature that the harness calls. One module each."""
