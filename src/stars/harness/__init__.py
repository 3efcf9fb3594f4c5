"""One solver meets one instance. Every run depends on this code, so editing it redoes runs."""
