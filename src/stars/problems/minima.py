"""The least values of the paper's problems, for those where it is known at every size."""

# The others are systems of equations with a solution.
UNKNOWN = ("BDQRTIC", "BRATU2DT", "CHEBYQAD", "FREUROTH", "Penalty2", "PENLT1NE")
# The least value of x⁴ + (3 − 4x)², which each of ARWHDNE's first n − 1 variables adds.
ARROW = 0.2794144438097575


def minimum(name: str, n: int) -> float | None:
    """The linear ones are after Moré, Garbow and Hillstrom (1981), with m = 2n residuals."""
    m = 2 * n
    nonzero = {
        "ARGLALE": m - n,
        "ARGLBLE": m * (m - 1) / (2 * (2 * m + 1)),
        "ARGLCLE": (m * m + 3 * m - 6) / (2 * (2 * m - 3)) if n > 2 else m,
        "ARWHDNE": (n - 1) * ARROW,
    }
    return None if name in UNKNOWN else float(nonzero.get(name, 0))
