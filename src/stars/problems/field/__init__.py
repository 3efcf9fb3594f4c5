"""Simulators from the fields that use noisy optimisers, posed as their users pose them."""
