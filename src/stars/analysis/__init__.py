"""The table of runs, and the profiles, scores and tests made from it. Numbers only."""
