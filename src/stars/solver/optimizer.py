"""Pickles of stars 1.0 look for Optimizer here."""

import stars


def __getattr__(name: str) -> object:
    if name != "Optimizer":
        raise AttributeError(name)
    return stars.Optimizer
