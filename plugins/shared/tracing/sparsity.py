"""Which derivatives of a traced stage can be nonzero. A set of variables is the bits of an integer."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from docpcore.plugin import Sparsity
from docpnative.graph import LEAVES, Graph, is_step

from .stages import TracedModel, TracedStage

_PIECEWISE_LINEAR = frozenset(("add", "sub", "neg", "abs", "min", "max", "select", "copysign"))


class Structure(NamedTuple):
    dynamics: Sparsity
    constraints: Sparsity
    hessian: Sparsity


def structure(traced: TracedModel) -> Structure:
    return Structure(*map(Sparsity.from_masks, _masks(traced.stage), _masks(traced.final)))


def dependencies(graph: Graph, variables: list[int], outputs: list[int]) -> list[int]:
    """For each node that the outputs need, the variables in which its derivative can be nonzero."""
    depends = [0] * len(graph.nodes)
    for i, node in enumerate(variables):
        depends[node] = 1 << i
    for index in graph.needed(outputs):
        for operand in _differentiable_operands(graph.nodes[index]):
            depends[index] |= depends[operand]
    return depends


def active_nodes(
    graph: Graph, outputs: list[int], depends: list[int], is_last: Callable[[int], object] | None = None
) -> list[int]:
    """The nodes through which a derivative passes from a variable to an output, in order. None below a last one."""
    reached, active = set(outputs), []
    for index in reversed(range(len(graph.nodes))):
        if depends[index] and index in reached:
            if not (is_last and is_last(index)):
                reached.update(_differentiable_operands(graph.nodes[index]))
            active.append(index)
    return active[::-1]


def hessian_mask(stage: TracedStage, nodes: list[int], depends: list[int]) -> NDArray[np.bool_]:
    """The diagonal, and the entries below it to which these nodes' own curvature can add."""
    size = len(stage.variables)
    curved = [1 << i for i in range(size)]
    for left, right in _interactions(stage.graph, nodes, depends):
        for i in range(size):
            curved[i] |= (right if left >> i & 1 else 0) | (left if right >> i & 1 else 0)
    return np.tril(_unpack(curved, size))


def _masks(stage: TracedStage) -> tuple[NDArray[np.bool_], ...]:
    size = len(stage.variables)
    depends = dependencies(stage.graph, stage.variables, stage.outputs)
    return (
        _unpack([depends[node] for node in stage.dynamics], size),
        _unpack([depends[node] for node in stage.constraints], size),
        hessian_mask(stage, active_nodes(stage.graph, stage.outputs, depends), depends),
    )


def _differentiable_operands(node: tuple) -> tuple[int, ...]:
    if node[0] in LEAVES or is_step(node[0]):
        return ()
    return node[2:] if node[0] == "select" else node[1:2] if node[0] == "copysign" else node[1:]


def _interactions(graph: Graph, nodes: list[int], depends: list[int]) -> set[tuple[int, int]]:
    """The pairs of sets of variables that meet in a nonlinear operation among these nodes."""
    pairs = set()
    for index in nodes:
        node = graph.nodes[index]
        if node[0] == "mul":
            pairs.add((depends[node[1]], depends[node[2]]))
        elif node[0] in ("div", "fmod", "remainder"):
            pairs.add((depends[index], depends[node[2]]))
        elif node[0] not in LEAVES and node[0] not in _PIECEWISE_LINEAR:
            pairs.add((depends[index], depends[index]))
    return pairs


def _unpack(sets: list[int], size: int) -> NDArray[np.bool_]:
    return np.array([[bits >> i & 1 for i in range(size)] for bits in sets], dtype=bool).reshape(-1, size)
