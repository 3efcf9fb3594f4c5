"""Pickles of stars 1.0 look for Status here."""

import stars


def __getattr__(name: str) -> object:
    if name != "Status":
        raise AttributeError(name)
    return stars.Status
