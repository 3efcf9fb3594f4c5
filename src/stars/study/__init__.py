"""A config becomes a Study: its problems, variants, noises and run files."""
