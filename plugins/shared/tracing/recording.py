"""Record one model function as nodes of a graph, or say why it cannot be.

The function is tried as it is; then with stand-ins for NumPy's constructors, `math` and SciPy, and along both
ways of each branch. How that fails decides what follows: CasADi's symbols, stand-ins in methods too, or a record of
each stage. A trace counts only once it has matched plain numeric calls.
"""

import copy
import functools
import sys
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np

from docpcore.plugin import Indices, Model, ModelFunction
from docpnative.graph import Graph

from . import diagnosis
from .arrays import plain, symbolic, tape_of
from .by_stage import VerbatimGraph, record_by_stage
from .checking import check_trace
from .interchange import record_with_casadi
from .scalar import Tape
from .scipy_tables import accepting_symbols
from .stand_ins import StandIns
from .symbol import Symbol

_MAX_WAYS, _MAX_BRANCH_DEPTH, _MAX_BRANCHED_NODES = 512, 64, 400_000
_TOO_MANY_BRANCHES = (
    "It branches on varying values too often, or loops until a condition on them holds. Write np.where, "
    "np.maximum or np.minimum for a branch, and give a loop a fixed number of rounds."
)

Inputs = list[list[int]]  # the leaves for x, u, the parameters, the series' row and k
Arguments = Callable[[], tuple[Any, Any, Any]]  # gives x, u and p anew, since a function may write into them


class Attempt(NamedTuple):
    run: Callable[[ModelFunction, Tape, Arguments], list[int]]
    objects: bool = False  # with stand-ins that also reach the methods of the user's objects
    by_stage: bool = False


def record(
    model: Model, function: ModelFunction, stages: Indices, graph: Graph, leaves: Callable[[Graph], Inputs]
) -> list[int]:
    """The nodes in `graph` of a function that is called at `stages`."""
    attempts, failures = [Attempt(_straight), Attempt(_branching)], []
    for attempt in attempts:
        tape = Tape(VerbatimGraph() if attempt.by_stage else Graph(), Symbol)
        tape.locate = diagnosis.calling_place
        try:
            with np.errstate(all="ignore"):
                traced, outputs = _run(attempt, model, function, stages, tape, leaves(tape.graph))
        except Exception as error:
            if diagnosis.is_users_own(error, tape):
                raise
            if attempt.run is not _casadi_scalars:  # a last resort, whose failure says least
                failures.append(diagnosis.explain(function, error, tape))
            attempts += [other for other in _remedies(attempt, function, error) if other not in attempts]
            continue
        _refuse_comparison(function, traced, outputs)
        mismatch = check_trace(model, function, stages, traced, leaves(traced), outputs)
        if mismatch is None:
            return graph.replay(traced, outputs)
        if attempt.run is not _casadi_scalars:
            failures.append(diagnosis.trace_error(function, diagnosis.definition(function), mismatch))
    with np.errstate(all="ignore"):  # a function that fails on numbers too raises its own exception here
        function.evaluate(*model.arguments(model.guess, int(stages[0])))
    raise failures[-1]


def _remedies(failed: Attempt, function: ModelFunction, error: Exception) -> Iterator[Attempt]:
    if failed.run is not _branching:
        return
    if "casadi" in sys.modules and diagnosis.came_from_casadi(error):
        yield from (Attempt(run, by_stage=failed.by_stage) for run in (_casadi_columns, _casadi_scalars))
        yield Attempt(_casadi_scalars, objects=True, by_stage=failed.by_stage)
    elif diagnosis.missed_stand_ins(error):
        yield failed._replace(objects=True)
    if function.takes_p:
        yield failed._replace(by_stage=True)


def _with(stand_ins: StandIns, function: ModelFunction) -> ModelFunction:
    adapted = copy.copy(function)
    adapted.function = stand_ins.of(function.function)
    return adapted


def _run(
    attempt: Attempt, model: Model, function: ModelFunction, stages: Indices, tape: Tape, inputs: Inputs
) -> tuple[Graph, list[int]]:
    x, u, parameters, row, stage = (symbolic([tape.symbol(node) for node in nodes]) for nodes in inputs)
    stand_ins = StandIns(objects=attempt.objects)
    tape.on_nested_call = functools.partial(_record_nested, stand_ins)
    called = _with(stand_ins, function) if attempt.run is _branching or attempt.objects else function

    def call(k: Any) -> list[int]:
        try:
            return attempt.run(
                called, tape, lambda: (x.copy(), u.copy(), model.stage_data(parameters.copy(), row.copy(), k))
            )
        except LookupError as error:
            if isinstance(k, int) and k != stages[0]:
                raise diagnosis.out_of_range(function, error, k, stages) from error
            raise

    if isinstance(tape.graph, VerbatimGraph):
        return record_by_stage(tape.graph, call, stages)
    return tape.graph, call(stage[0])


def _straight(function: ModelFunction, tape: Tape, arguments: Arguments) -> list[int]:
    tape.on_branch = lambda: tape.refuse(_TOO_MANY_BRANCHES)
    outputs = _nodes(tape, function(*arguments()))
    if tape.refusal is not None:  # something caught it, and went on by a way that numbers would not take
        raise tape.refusal
    return outputs


def _branching(function: ModelFunction, tape: Tape, arguments: Arguments) -> list[int]:
    """Call the function once for each way through its branches, and join the results with selects."""
    graph, ways = tape.graph, 0

    def count_way() -> None:
        nonlocal ways
        ways += 1
        if ways >= _MAX_WAYS or len(tape.decisions) >= _MAX_BRANCH_DEPTH or len(graph.nodes) > _MAX_BRANCHED_NODES:
            tape.refuse(_TOO_MANY_BRANCHES)

    def explore(settled: list[tuple[int, bool]]) -> list[int]:
        tape.decisions = dict(settled)
        outputs = _nodes(tape, function(*arguments()))
        if tape.refusal is not None:
            raise tape.refusal
        taken = list(tape.decisions.items())
        for depth in reversed(range(len(settled), len(taken))):
            condition = taken[depth][0]
            others = explore([*taken[:depth], (condition, False)])
            if len(others) != len(outputs):
                tape.refuse("Its branches return different numbers of values. Return the same number from each.")
            outputs = [graph.apply("select", condition, *pair) for pair in zip(outputs, others, strict=True)]
        return outputs

    tape.on_branch = count_way
    with accepting_symbols():
        return explore([])


def _casadi_columns(function: ModelFunction, tape: Tape, arguments: Arguments) -> list[int]:
    return record_with_casadi(function, tape, *arguments(), columns=True)


def _casadi_scalars(function: ModelFunction, tape: Tape, arguments: Arguments) -> list[int]:
    return record_with_casadi(function, tape, *arguments(), columns=False)


def _record_nested(stand_ins: StandIns, function: ModelFunction, x: Any, u: Any, p: Any) -> Any:
    """A model function's flat value on symbols, within the trace of another."""
    tape = tape_of(x)
    earlier_refusal, adapted = tape.refusal, _with(stand_ins, function)
    try:
        nodes = _nodes(tape, adapted(x.copy(), u.copy(), p))
    except Exception as error:
        if not ("casadi" in sys.modules and diagnosis.came_from_casadi(error)):
            raise
        tape.refusal = earlier_refusal
        try:
            nodes = record_with_casadi(function, tape, x, u, p, columns=True)
        except Exception:
            nodes = record_with_casadi(function, tape, x, u, p, columns=False)
    _refuse_comparison(function, tape.graph, nodes)
    return symbolic([Symbol(tape, node) for node in nodes])


def _refuse_comparison(function: ModelFunction, graph: Graph, outputs: list[int]) -> None:
    """The graph also shows a comparison that numeric calls never see change, such as an equality."""
    if function.is_constraint and any(graph.is_condition(node) and graph.value(node) is None for node in outputs):
        raise function.comparison_error()


def _nodes(tape: Tape, value: Any) -> list[int]:
    if not isinstance(value, Symbol | float) and hasattr(value, "__array__"):
        value = [entry if isinstance(entry, np.ndarray) else _scalar(entry) for entry in plain(value).flat]
    if isinstance(value, list | tuple):
        return [node for entry in value for node in _nodes(tape, entry)]
    return [tape.node(value)]


def _scalar(entry: Any) -> Any:
    return entry.item() if isinstance(entry, np.generic) else entry
