"""What every method shares: asking for samples, and what they say of the noise."""
