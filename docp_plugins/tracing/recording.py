"""Record one model function."""

from collections.abc import Callable
from typing import Any

import numpy as np

from docp_plugins.native.graph import Graph
from docpcore import TraceError
from docpcore.plugin import Model, ModelFunction

from .arrays import plain, symbolic
from .symbol import Symbol, Tape


def record(model: Model, function: ModelFunction, graph: Graph, inputs: list[list[int]]) -> list[int]:
    tape = Tape(graph)
    tape.on_branch = lambda: tape.refuse("Use np.where.")
    x, u, parameters, row, k = (symbolic([Symbol(tape, node) for node in nodes]) for nodes in inputs)
    with np.errstate(all="ignore"):
        return _nodes(tape, function(x, u, model.stage_data(parameters, row, k[0])))


def _nodes(tape: Tape, value: Any) -> list[int]:
    if isinstance(value, np.ndarray):
        value = list(plain(value).flat)
    if isinstance(value, list | tuple):
        return [node for entry in value for node in _nodes(tape, entry)]
    return [tape.node(value)]
