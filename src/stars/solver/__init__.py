"""The algorithms and the library around them. Knows nothing of problems or studies."""
