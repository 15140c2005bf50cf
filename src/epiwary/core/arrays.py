"""The type of a NumPy array, whether it holds reals, indices or flags."""

from typing import Any

from numpy.typing import NDArray

Array = NDArray[Any]
