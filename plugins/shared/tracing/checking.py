"""Compare a trace with plain numeric calls of its function."""

from typing import Any

import numpy as np

from docpcore import DocpError
from docpcore.plugin import Array, Indices, Model, ModelFunction
from docpnative.graph import Graph

from .interpreter import interpret, tabulate
from .polylines import expanding

_SPREADS = (0.0, 0.01, 0.3, 1.0)  # of the samples around the guess, relative to its size
_JITTER = 1e-12  # what so small a relative change of the arguments does to an output, rounding may do too


def check_trace(
    model: Model, function: ModelFunction, stages: Indices, graph: Graph, inputs: list[list[int]], outputs: list[int]
) -> str | None:
    """How the trace differs from the function near the guess, if it does."""
    samples = _samples(model, stages)
    table = np.array([[*z, *model.parameters, *model.series[k], k] for k, z in samples]).T
    jittered = table.copy()
    jittered[: samples[0][1].size] *= 1.0 + _JITTER
    leaves = dict(zip((n for nodes in inputs for n in nodes), np.hstack([table, jittered]), strict=True))
    graph = graph.copy()
    outputs = graph.replay(graph, outputs, apply=expanding(graph))
    values = interpret(graph, outputs, leaves, {"parameters": model.parameters})
    traced, beside = np.split(tabulate(values, outputs, 2 * len(samples)), 2)
    for i, (k, z) in enumerate(samples):
        expected = _numeric_call(model, function, k, z)
        if expected is None:
            continue
        if expected.size != len(outputs):
            return f"It returns {expected.size} value(s) for numbers, but {len(outputs)} for symbols."
        with np.errstate(all="ignore"):
            error = abs(traced[i] - expected) - 1e-7 * abs(expected) - np.nan_to_num(abs(beside[i] - traced[i]))
        for entry in np.flatnonzero(np.isfinite(expected) & ~(error <= 0)):
            if not error[entry] <= _rounding(graph, outputs[entry], values, i):
                return (
                    f"At stage {k}, entry {entry} is {expected[entry]:.9g} for numbers, but its trace gives "
                    f"{traced[i, entry]:.9g}. The result must depend on the arguments alone, not on their "
                    "types, on random numbers or on earlier calls: pass data as `series` or `parameters`."
                    + " Test for a gap with np.isnan before any comparison."
                    * bool(np.isnan(model.series[k]).any())
                )
    return None


def _rounding(graph: Graph, output: int, values: dict[int, Any], sample: int) -> float:
    """What another order of operations may change in an output that is a difference of large terms."""

    def size_of(node: int) -> float:
        size = abs(float(values[node].flat[sample if values[node].ndim else 0]))
        return size if size < np.inf else 0.0

    sizes: dict[int, float] = {}  # of the terms that each node is made of, scaled as they are on the way
    largest_term = 0.0
    for index in graph.needed([output]):
        operation, *operands = graph.nodes[index]
        sizes[index] = size_of(index)
        if operation in ("add", "sub", "neg"):
            sizes[index] = max(sizes[operand] for operand in operands)
            largest_term = max(largest_term, size_of(operands[0]))
        elif operation == "mul":
            sizes[index] = max(sizes[a] * size_of(b) for a, b in (operands, operands[::-1]))
        elif operation == "div" and size_of(operands[1]):
            sizes[index] = sizes[operands[0]] / size_of(operands[1])
    return 1e-11 * max(largest_term, sizes[output]) + 1e-14


def _samples(model: Model, stages: Indices) -> list[tuple[int, Array]]:
    random, nz, samples = np.random.default_rng(0), model.layout.nz, []
    chosen = [(int(stages[i * (len(stages) - 1) // (len(_SPREADS) - 1)]), spread) for i, spread in enumerate(_SPREADS)]
    gaps = np.isnan(model.series[stages])
    chosen += [(int(stages[i]), _SPREADS[1]) for i in np.unique(gaps.argmax(axis=0)[gaps.any(axis=0)])]
    for k, spread in chosen:
        place = slice(k * nz, min((k + 1) * nz, model.layout.n_variables))
        guess = model.guess[place]
        z = guess + spread * (1.0 + abs(guess)) * random.uniform(-1.0, 1.0, guess.size)
        samples.append((k, np.clip(z, model.lower[place], model.upper[place])))
    return samples


def _numeric_call(model: Model, function: ModelFunction, k: int, z: Array) -> Array | None:
    nx, data = model.layout.nx, model.arguments(model.guess, k)[2]
    try:
        with np.errstate(all="ignore"):
            return function.evaluate(z[:nx], z[nx:], data)
    except DocpError:
        raise
    except (ValueError, ArithmeticError):  # outside the domain of math.sqrt, say, where NumPy gives NaN
        return None
