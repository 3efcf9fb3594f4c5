"""What a study measures besides its runs."""
