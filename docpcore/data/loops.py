"""Native speed for the core's few loops, without importing a compiler."""

from collections.abc import Callable
from typing import Annotated, Any, Generic, TypeAlias, TypeVar

import numpy as np
from numpy.typing import NDArray

from .arrays import Array, Indices

Function = TypeVar("Function", bound=Callable[..., Any])

# In a loop's signature an array is contiguous, and has one axis unless it says otherwise.
Array2: TypeAlias = Annotated[Array, 2]
Array3: TypeAlias = Annotated[Array, 3]
Indices2: TypeAlias = Annotated[Indices, 2]
Entries: TypeAlias = Annotated[NDArray[np.uint32], 2]

_plain: list["CoreLoop[Any]"] = []


class CoreLoop(Generic[Function]):
    """Marks a function that calls no other and allocates nothing. `run` is Python until a compiler is handed in."""

    def __init__(self, function: Function) -> None:
        self.run = function
        _plain.append(self)


def use_compiler(compiler: Callable[[Any], Any]) -> None:
    while _plain:
        loop = _plain.pop()
        loop.run = compiler(loop.run)
