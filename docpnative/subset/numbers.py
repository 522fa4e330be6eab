"""Python's operators on numbers, spelled out in the operations of the typed form."""

import ast
import math
from typing import Any

from docpcore.data.native.kinds import BOOL, FLOAT, INT, LANES, NONE, Instance, Label, Number, Outside, Slot, join

from .builder import ONE, TRUE, ZERO, Builder, Bundle, Value
from .form import Constant, Operand

COMPARISONS = {ast.Lt: "lt", ast.LtE: "le", ast.Gt: "gt", ast.GtE: "ge", ast.Eq: "eq", ast.NotEq: "ne"}
# The operation, and the least and the greatest type of its operands.
_OPERATORS: dict[type, tuple[str, Number, Number]] = {
    ast.Add: ("add", INT, LANES),
    ast.Sub: ("sub", INT, LANES),
    ast.Mult: ("mul", INT, LANES),
    ast.Div: ("div", FLOAT, LANES),
    ast.BitAnd: ("and", BOOL, INT),
    ast.BitOr: ("or", BOOL, INT),
    ast.BitXor: ("xor", BOOL, INT),
    ast.LShift: ("shl", INT, INT),
    ast.RShift: ("shr", INT, INT),
}
_LARGEST_PRODUCT = 4  # a higher power of a float goes to pow(), which rounds once


def common(b: Builder, least: Number, most: Number, *values: Value) -> tuple[Number, list[Operand]]:
    """The values in the one type, from `least` to `most`, that holds them all."""
    kind = least
    for value in values:
        if not isinstance(value.type, Number) or value.type > most:
            raise Outside(f"{'an integer' if most is INT else 'a number'} is needed here, not {value.type}")
        kind = max(kind, value.type)
    return kind, [b.convert(value, kind) for value in values]


def truth(b: Builder, value: Value) -> Any:
    if value.type == NONE:
        return Constant(BOOL, False)
    if isinstance(value, Bundle) and isinstance(value.type, Label | Instance | Slot):
        return truth(b, value.parts[0] if isinstance(value.type, Label) else b.let(INT, "convert", value.parts[0]))
    if isinstance(value, Constant):
        return Constant(BOOL, bool(value.value))
    return value if value.type is BOOL else compare(b, "ne", value, ZERO)


def negation(b: Builder, condition: Operand) -> Operand:
    if isinstance(condition, Constant):
        return Constant(BOOL, not condition.value)
    return b.let(BOOL, "xor", condition, TRUE)


def compare(b: Builder, operation: str, left: Value, right: Value) -> Operand:
    if operation in ("eq", "ne") and Label in (type(left.type), type(right.type)):
        left, right = (b.convert(side, join(left.type, right.type)).parts[0] for side in (left, right))
    return b.let(BOOL, operation, *common(b, INT, FLOAT, left, right)[1])


def is_same(b: Builder, left: Value, right: Value) -> Operand:
    """`left is right`."""
    if right.type == NONE:
        may_be = isinstance(left.type, Label | Instance | Slot) and left.type != Label(str)
        return negation(b, truth(b, left)) if may_be else Constant(BOOL, left.type == NONE)
    if not isinstance(right.type, Label):
        raise Outside("`is` compares with None or with a member of an enumeration")
    return compare(b, "eq", left, right)


def extreme(b: Builder, operation: str, first: Value, *others: Value) -> Any:
    """min (lt) or max (gt). As in Python, a later value wins only if it compares so: a NaN stays only if first."""
    for other in others:
        first = b.select(compare(b, operation, other, first), other, first)
    return first


def unary(b: Builder, operator: ast.unaryop, value: Value) -> Operand:
    kind, (operand,) = common(b, INT, INT if isinstance(operator, ast.Invert) else FLOAT, value)
    if isinstance(operator, ast.UAdd):
        return operand
    if isinstance(operator, ast.USub):
        return Constant(kind, -operand.value) if isinstance(operand, Constant) else b.let(kind, "neg", operand)
    if value.type is BOOL:
        raise Outside("~ of a bool means one thing to Python and another to NumPy; use `not`")
    return b.let(INT, "xor", operand, Constant(INT, -1))


def binary(b: Builder, operator: ast.operator, left: Value, right: Value) -> Operand:
    if type(operator) in _OPERATORS:
        name, least, most = _OPERATORS[type(operator)]
        kind, operands = common(b, least, most, left, right)
        return b.let(kind, name, *operands)
    if isinstance(operator, ast.Pow):
        return _power(b, left, right)
    if isinstance(operator, ast.FloorDiv | ast.Mod):
        kind, operands = common(b, INT, FLOAT, left, right)
        quotient, remainder = (_divide_integers if kind is INT else _divide_floats)(b, *operands)
        return remainder if isinstance(operator, ast.Mod) else quotient
    raise Outside(f"the operator {type(operator).__name__} is not in the subset")


def _power(b: Builder, base: Value, exponent: Value) -> Operand:
    kind, (factor, _) = common(b, INT, FLOAT, base, exponent)
    whole = int(exponent.value) if isinstance(exponent, Constant) and exponent.type is INT else -1
    if whole >= 0 and (kind is INT or whole <= _LARGEST_PRODUCT):
        product = b.convert(ONE, kind)
        for _ in range(whole):
            product = b.let(kind, "mul", product, factor)
        return product
    if kind is INT and not isinstance(exponent, Constant):
        raise Outside("the type of int ** int depends on the exponent's sign; make the base a float")
    return b.let(FLOAT, "math.pow", b.convert(base, FLOAT), b.convert(exponent, FLOAT))


def _wrong_sign(b: Builder, remainder: Operand, divisor: Operand) -> Operand:
    """C's remainder has the sign of the dividend, and Python's that of the divisor."""
    differs = b.let(BOOL, "xor", compare(b, "lt", remainder, ZERO), compare(b, "lt", divisor, ZERO))
    return b.let(BOOL, "and", differs, truth(b, remainder))


def _divide_integers(b: Builder, dividend: Operand, divisor: Operand) -> tuple[Operand, Operand]:
    """Both are 0 for a divisor of 0, as in NumPy."""
    usable = truth(b, divisor)
    dividend, divisor = b.select(usable, dividend, ZERO), b.select(usable, divisor, ONE)
    quotient, remainder = b.let(INT, "div", dividend, divisor), b.let(INT, "rem", dividend, divisor)
    wrong = _wrong_sign(b, remainder, divisor)
    return (
        b.let(INT, "sub", quotient, b.convert(wrong, INT)),
        b.let(INT, "add", remainder, b.select(wrong, divisor, ZERO)),
    )


def _divide_floats(b: Builder, dividend: Operand, divisor: Operand) -> tuple[Operand, Operand]:
    ratio = b.let(FLOAT, "div", dividend, divisor)
    if isinstance(divisor, Constant) and math.frexp(divisor.value)[0] == 0.5:
        # By a power of two the ratio is exact unless it overflows, and this is many times faster than fmod().
        multiple = b.let(FLOAT, "mul", b.let(FLOAT, "math.trunc", ratio), divisor)
        exact = compare(b, "lt", b.let(FLOAT, "math.fabs", ratio), Constant(FLOAT, math.inf))
        remainder: Operand = b.let(FLOAT, "sub", dividend, b.select(exact, multiple, dividend))
    else:
        remainder = b.let(FLOAT, "math.fmod", dividend, divisor)
    wrong = _wrong_sign(b, remainder, divisor)
    whole = b.let(FLOAT, "math.rint", b.let(FLOAT, "div", b.let(FLOAT, "sub", dividend, remainder), divisor))
    quotient = b.let(FLOAT, "math.copysign", b.let(FLOAT, "sub", whole, b.convert(wrong, FLOAT)), ratio)
    remainder = b.select(wrong, b.let(FLOAT, "add", remainder, divisor), remainder)
    return b.select(truth(b, divisor), quotient, ratio), b.let(FLOAT, "math.copysign", remainder, divisor)
