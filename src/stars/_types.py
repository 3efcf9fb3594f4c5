"""Type names shared by the whole package."""

from typing import Any

from numpy.typing import NDArray

Array = NDArray[Any]


class UnquotedKey(str):
    """A key in YAML such as 10, which is a number or a boolean wherever it need not be a name."""

    value: float
