"""With STARS_TEST_STREAM=k, every seed gives other random numbers than it does without.

conftest.py runs this file, and puts its folder on PYTHONPATH so that each new Python does too.
"""

import functools
import os
import sys
from importlib.machinery import PathFinder


def salted(make):
    @functools.wraps(make)
    def from_another_stream(seed=None):
        stream = int(os.environ.get("STARS_TEST_STREAM") or 0)
        # A problem's data, such as its matrix, are part of its definition.
        is_data = sys._getframe(1).f_globals.get("__name__", "").startswith("stars.problems.")
        if stream and not is_data and (hasattr(seed, "__index__") or isinstance(seed, list)):
            seed = sys.modules["numpy.random"].SeedSequence(seed, spawn_key=[stream])
        return make(seed)

    return from_another_stream


def salt(random):
    # The solver's generator and the noise of a study are SFC64's.
    random.default_rng, random.SFC64 = salted(random.default_rng), salted(random.SFC64)


class OnImport:
    """Importing NumPy here would come before a program's own settings for it."""

    @staticmethod
    def find_spec(name, path, target=None):
        if name != "numpy.random":
            return None
        spec = PathFinder.find_spec(name, path)
        execute = spec.loader.exec_module
        spec.loader.exec_module = lambda module: (execute(module), salt(module))
        return spec


if "numpy.random" not in sys.modules:
    sys.meta_path.insert(0, OnImport)
elif not hasattr(sys.modules["numpy.random"].default_rng, "__wrapped__"):
    salt(sys.modules["numpy.random"])
