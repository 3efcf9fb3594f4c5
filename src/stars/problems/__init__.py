"""The paper's 40 test problems, and the class for problems of your own."""

from stars.problems.catalog import get, names
from stars.problems.problem import Problem

__all__ = ["Problem", "get", "names"]
