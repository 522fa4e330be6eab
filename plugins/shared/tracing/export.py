"""A model as CasADi functions."""

from typing import Any

from docpcore.plugin import Model
from docpnative.graph import Graph

from .casadi_turns import casadi_turn
from .gaps import with_gaps_filled
from .interchange import column, to_casadi
from .stages import input_nodes, trace_model


@casadi_turn()
def casadi_functions(model: Model) -> tuple[Any, Any]:
    """The model as two SX functions, of one stage and of the final stage. Both have the form

        (x, u, parameters, series, k) -> (dynamics, cost, constraints)

    with dense columns throughout. `parameters` is `model.parameters` and `series` is `model.series[k]`.
    At the final stage `u` and `dynamics` are empty. `constraints` has the rows of `model.constraints`
    (or `model.final_constraints`) at every k: the caller leaves out a block where `holds[k]` is false.
    """
    import casadi

    traced, functions = trace_model(model, masked=False), []
    names, results = ["x", "u", "parameters", "series", "k"], ["dynamics", "cost", "constraints"]
    for name, stage in (("stage", traced.stage), ("final", traced.final)):
        inputs = input_nodes(model, stage.graph, final=name == "final")
        symbols = [casadi.SX.sym(key, len(nodes)) for key, nodes in zip(names, inputs, strict=True)]
        leaves = {n: s[i] for s, nodes in zip(symbols, inputs, strict=True) for i, n in enumerate(nodes)}
        values, n = (
            to_casadi(stage.graph, _differentiable_at_gaps(stage.graph, stage.outputs), leaves),
            len(stage.dynamics),
        )
        outputs = [column(values[:n]), values[n], column(values[n + 1 :])]
        functions.append(casadi.Function(name, symbols, outputs, names, results))
    return functions[0], functions[1]


def _differentiable_at_gaps(graph: Graph, outputs: list[int]) -> list[int]:
    """The same values, NaN included."""
    nan = graph.constant(float("nan"))
    return [
        own if own == filled else graph.apply("select", graph.apply("ne", own, own), nan, filled)
        for own, filled in zip(outputs, with_gaps_filled(graph, outputs), strict=True)
    ]
