"""Linear least-squares problems with m = 2n."""

import numpy as np

from stars._types import Array
from stars.problems.formula import Blocks, Formula, define, indices, row_dots, row_sums


@define("ARGLALE")
def full_rank(n: int) -> Formula:
    def residuals(x: Array) -> Blocks:
        common = row_sums(x) / n + 1
        return x - common, np.repeat(-common, n, axis=1)

    return Formula(np.ones(n), residuals)


@define("ARGLBLE")
def rank_one(n: int) -> Formula:
    return _outer_product(indices(2 * n), indices(n))


@define("ARGLCLE")
def rank_one_with_zero_edges(n: int) -> Formula:
    rows, columns = indices(2 * n) - 1, indices(n)
    rows[-1] = columns[0] = columns[-1] = 0
    return _outer_product(rows, columns)


def _outer_product(rows: Array, columns: Array) -> Formula:
    return Formula(np.ones(columns.size), lambda x: [row_dots(x, columns) * rows - 1])
