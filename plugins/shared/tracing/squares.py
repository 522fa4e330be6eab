"""Find the squares in a traced cost, and so its residuals.

Each factor of a product is a weighted sum of atoms: variables, and nonlinear functions of them. A product belongs to a
quadratic form if all its atoms are squared, in it or in another product. That finds r², w·r·r, e @ Q @ e and the cross
term of a² + a·b + b², but not the outer product of h·r². Only the outermost count: within a residual nothing is sought.
"""

import functools
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from .sparsity import active_nodes, dependencies, hessian_mask
from .stages import TracedStage


class Squares(NamedTuple):
    """`products` are the nodes whose two factors are residuals. `mask` is the pattern of the Gauss-Newton matrix."""

    products: list[int]
    mask: NDArray[np.bool_]


def find_squares(stage: TracedStage) -> Squares:
    graph, depends = stage.graph, dependencies(stage.graph, stage.variables, [stage.cost])

    @functools.cache
    def factors(index: int) -> tuple[set[int], set[int]]:
        """The atoms of each, in a product that the user wrote and whose factors both vary. Otherwise none."""
        operation, *operands = graph.nodes[index]
        if operation != "mul" or index in stage.added or not all(depends[i] for i in operands):
            return set(), set()
        return _atoms(stage, depends, operands[0]), _atoms(stage, depends, operands[1])

    def shared(index: int) -> set[int]:
        return set.intersection(*factors(index))

    def outside(is_last: Callable[[int], object]) -> list[int]:
        return active_nodes(graph, [stage.cost], depends, is_last)

    squared = set[int]().union(*map(shared, outside(shared)))

    def is_square(index: int) -> bool:
        left, right = factors(index)
        return bool(left) and (left == right or left | right <= squared)

    outer = outside(is_square)
    return Squares(list(filter(is_square, outer)), hessian_mask(stage, outer, depends))


def _atoms(stage: TracedStage, depends: list[int], node: int) -> set[int]:
    atoms, seen, pending = set(), {node}, [node]
    while pending:
        index = pending.pop()
        operation, *operands = stage.graph.nodes[index]
        weights = operands if operation == "mul" else operands[1:] if operation == "div" else []
        if operation in ("add", "sub", "neg", "select") or not all(depends[i] for i in weights):
            operands = operands[1:] if operation == "select" else operands  # a choice weighs by 0 and 1
            pending += [i for i in operands if depends[i] and i not in seen]
            seen.update(operands)
        else:
            atoms.add(index)
    return atoms
