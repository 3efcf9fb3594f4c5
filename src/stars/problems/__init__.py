"""The built-in test problems, and the class for problems and simulators of your own."""

from stars.problems.catalog import get, names
from stars.problems.problem import Problem

__all__ = ["Problem", "get", "names"]
