"""Between our graphs and CasADi's. CasADi is imported only when one of these is called."""

import functools
import re
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from docpcore.plugin import ModelFunction
from docpnative.graph import Graph
from docpnative.tables import Numbers, Table

from .casadi_tables import CasadiTable, interpolant
from .casadi_turns import casadi_turn
from .scalar import Scalar, Tape, UntraceableError

_CASADI_NAMES = {"abs": "FABS", "min": "FMIN", "max": "FMAX"}
_SIGNS = {"+": "add", "-": "sub", "*": "mul", "/": "div"}
_ARITHMETIC_LINE = re.compile(r"@(\d+) = \(@(\d+)([-+*/])@(\d+)\);")
_SHARED = (
    "add sub mul div neg abs sqrt exp expm1 log log1p sin cos tan asin acos atan sinh cosh tanh asinh acosh "
    "atanh floor ceil sign erf not pow atan2 hypot fmod remainder copysign min max lt le eq ne and or"
)


@casadi_turn()
def record_with_casadi(function: ModelFunction, tape: Tape, x: Any, u: Any, p: Any, *, columns: bool) -> list[int]:
    """Trace a function written with CasADi, on SX columns or on NumPy arrays of SX scalars."""
    import casadi

    symbols, inputs = [], []

    def translated(value: Any) -> Any:
        if isinstance(value, int):  # p.k, in a record of one stage
            return value
        entries = np.asarray(value, dtype=object)
        symbols.append(casadi.SX.sym("s", entries.size))
        inputs.append([tape.node(entry) for entry in entries.flat])
        array = np.empty(entries.shape, dtype=object)
        for i, place in enumerate(np.ndindex(entries.shape)):
            array[place] = symbols[-1][i]
        return array[()] if not array.ndim else _matrix(array) if columns else array

    data = type(p)({key: translated(value) for key, value in vars(p).items()})
    result = _flat(function(translated(x), translated(u), data))
    return from_casadi(casadi.Function("traced", symbols, [result]), tape.graph, inputs)[0]


def _matrix(value: Any) -> Any:
    import casadi

    return _flat(value) if value.ndim == 1 else casadi.reshape(_flat(value), value.size // len(value), len(value)).T


def _flat(value: Any) -> Any:
    """A dense column, row by row as NumPy would flatten it."""
    import casadi

    if isinstance(value, np.ndarray | list | tuple):
        return column([_flat(entry) for entry in (value.flat if isinstance(value, np.ndarray) else value)])
    return casadi.densify(casadi.vec(casadi.SX(value).T))


def column(entries: Sequence[Any]) -> Any:
    import casadi

    return casadi.vertcat(*entries) if entries else casadi.SX(0, 1)


@functools.cache
def _codes() -> dict[str, int]:
    import casadi

    return {name: getattr(casadi, "OP_" + _CASADI_NAMES.get(name, name.upper())) for name in _SHARED.split()}


def to_casadi(graph: Graph, outputs: Sequence[int], leaves: Mapping[int, Any]) -> list[Any]:
    """SX scalars for the `outputs`, given those for the loads and the stage index."""
    import casadi

    codes, values, sx = _codes(), dict(leaves), casadi.SX

    @functools.cache
    def reader(table: Table) -> CasadiTable:
        if isinstance(table, Numbers):
            return CasadiTable(casadi.DM(table.values.copy()))
        return CasadiTable(column([leaves[graph.load(table.array, offset)] for offset in table.offsets]))

    for index in graph.needed(outputs):
        if index in values:
            continue
        operation, *operands = graph.nodes[index]
        if operation == "constant":
            values[index] = sx(operands[0])
        elif isinstance(operation, Table):
            values[index] = reader(operation).at(values[operands[0]])
        elif operation == "select":
            values[index] = casadi.if_else(*(values[operand] for operand in operands))
        elif operation in ("eq", "ne") and operands[0] == operands[1]:  # CasADi would take a == a for granted
            is_number = casadi.fabs(values[operands[0]]) <= np.inf
            values[index] = is_number if operation == "eq" else casadi.logic_not(is_number)
        elif operation == "erfc":
            values[index] = 1 - casadi.erf(values[operands[0]])
        elif len(operands) == 1:
            values[index] = sx.unary(codes[operation], values[operands[0]])
        else:
            values[index] = sx.binary(codes[operation], values[operands[0]], values[operands[1]])
    return [values[index] for index in outputs]


def from_casadi(function: Any, graph: Graph, inputs: Sequence[Sequence[int]]) -> list[list[int]]:
    """Replay an SX function's instructions on nodes. Gives the nonzeros of each output."""
    import casadi

    rules, apply = _rules(graph), graph.apply
    work = [graph.zero] * function.sz_w()
    outputs = [[graph.zero] * function.nnz_out(i) for i in range(function.n_out())]
    code_of, reads, writes = function.instruction_id, function.instruction_input, function.instruction_output
    elements = functools.cache(function.instructions_sx)
    for i, arithmetic in enumerate(map(_ARITHMETIC_LINE.fullmatch, _listing(function))):
        if arithmetic:
            result, left, sign, right = arithmetic.groups()
            work[int(result)] = apply(_SIGNS[sign], work[int(left)], work[int(right)])
            continue
        code, target = code_of(i), writes(i)
        if code in rules:
            work[target[0]] = rules[code](*[work[slot] for slot in reads(i)])
        elif code == casadi.OP_CONST:
            work[target[0]] = graph.constant(function.instruction_constant(i))
        elif code == casadi.OP_INPUT:
            argument, entry = reads(i)
            work[target[0]] = inputs[argument][entry]
        elif code == casadi.OP_OUTPUT:
            outputs[target[0]][target[1]] = work[reads(i)[0]]
        elif code == casadi.OP_CALL:
            tape = Tape(graph, Scalar)
            values = interpolant(elements()[i].which_function(), [tape.symbol(work[slot]) for slot in reads(i)])
            for slot, value in zip(target, values, strict=True):
                if slot >= 0:  # it is used
                    work[slot] = tape.node(value)
        else:
            name = next(key for key, value in vars(casadi).items() if key.startswith("OP_") and value == code)
            raise UntraceableError(f"CasADi's {name} has no compiled form. Use its elementary operations.")
    return outputs


def _listing(function: Any) -> list[str]:
    """A line for each instruction. Parsing these is three times faster than querying each one."""
    lines, count = (function.str(True).partition("Algorithm:")[2].strip().splitlines(), function.n_instructions())
    return lines if len(lines) == count else [""] * count


def _rules(graph: Graph) -> dict[int, Callable[..., int]]:
    import casadi

    apply = graph.apply
    return {
        **{code: functools.partial(apply, name) for name, code in _codes().items()},
        casadi.OP_ASSIGN: lambda a: a,
        casadi.OP_SQ: lambda a: apply("mul", a, a),
        casadi.OP_TWICE: lambda a: apply("add", a, a),
        casadi.OP_INV: lambda a: apply("div", graph.one, a),
        casadi.OP_CONSTPOW: functools.partial(apply, "pow"),
        casadi.OP_IF_ELSE_ZERO: lambda condition, a: apply("select", condition, a, graph.zero),
    }
