"""sin, cos, exp and log on vectors, to within two ulps. They need a fused multiply-add.

Each reduces its argument and sums a Taylor series. A lane outside the reduction's range, or NaN,
takes the C library's value instead, so no lane's result depends on its neighbours.
"""

import functools
import math
from collections.abc import Callable, Iterable, Sequence

from .assembly import Assembler

# Each constant as a sum of doubles.
_HALF_PI = (math.pi / 2, 6.123233995736766e-17, -1.4973849048591698e-33)
_LN2 = (math.log(2.0), 2.3190468138462996e-17)
_ROUNDER = 1.5 * 2.0**52  # adding it rounds to an integer, which then lies in the lowest bits
_ONE_BITS, _ROOT_HALF_BITS = 0x3FF0000000000000, 0x3FE6A09E667F3BCD


class VectorAssembler(Assembler):
    def __init__(self, definitions: set[str], lanes: int, arrays: Iterable[str] = ()) -> None:
        super().__init__(definitions, lanes, arrays)
        self._calls: dict[tuple[str, str], str] = {}

    def library_call(self, operation: str, *operands: str) -> str:
        names = ("sin", "cos") if operation in ("sin", "cos") else (operation,)
        if self.lanes == 1 or names not in _SERIES:
            return super().library_call(operation, *operands)
        name, kind = "_".join(names), "{" + ", ".join([self.real] * len(names)) + "}"
        if (name, operands[0]) not in self._calls:
            self.definitions.update(_definitions(names, self.lanes))
            self._calls[name, operands[0]] = self.assign(f"call {kind} @{name}.{self.lanes}({self.real} {operands[0]})")
        return self.assign(f"extractvalue {kind} {self._calls[name, operands[0]]}, {names.index(operation)}")


@functools.cache
def _definitions(names: tuple[str, ...], lanes: int) -> frozenset[str]:
    code = Assembler(set(), lanes)
    kind = "{" + ", ".join([code.real] * len(names)) + "}"

    def give(values: Sequence[str]) -> None:
        result = "poison"
        for i, value in enumerate(values):
            result = code.assign(f"insertvalue {kind} {result}, {code.real} {value}, {i}")
        code.add(f"ret {kind} {result}")

    code.add(f"define internal {kind} @{'_'.join(names)}.{lanes}({code.real} %x) nounwind {{")
    values, in_range = _SERIES[names](code, "%x")
    mask = code.assign(f"bitcast {code.flag} {in_range} to i{lanes}")
    code.add(f"br i1 {code.assign(f'icmp eq i{lanes} {mask}, -1')}, label %usual, label %rare\nusual:")
    give(values)
    code.add("rare:")
    give([code.select(in_range, v, code.library_call(n, "%x")) for n, v in zip(names, values, strict=True)])
    code.add("}")
    return frozenset([*code.definitions, code.text()])


def _sin_cos(code: Assembler, x: str) -> tuple[list[str], str]:
    quadrant, r = _reduce(code, x, _HALF_PI)
    square = code.apply("mul", r, r)
    odd = _polynomial(code, square, [(-1) ** i / math.factorial(2 * i + 1) for i in range(1, 9)])
    sine = code.apply("fma", code.apply("mul", r, square), odd, r)
    cosine = _polynomial(code, square, [(-1) ** i / math.factorial(2 * i) for i in range(9)])
    swapped = code.assign(f"trunc {code.integer} {quadrant} to {code.flag}")
    results = []
    for shift, first, second in ((0, cosine, sine), (1, sine, cosine)):
        sign = _bitwise(code, "shl", _bitwise(code, "and", _bitwise(code, "add", quadrant, shift), 2), 62)
        results.append(_real(code, _bitwise(code, "xor", _bits(code, code.select(swapped, first, second)), sign)))
    return results, code.compare("olt", code.apply("abs", x), code.constant(1e9))


def _exp(code: Assembler, x: str) -> tuple[list[str], str]:
    exponent, r = _reduce(code, x, _LN2)
    series = _polynomial(code, r, [1 / math.factorial(i) for i in range(14)])
    result = _real(code, _bitwise(code, "add", _bits(code, series), _bitwise(code, "shl", exponent, 52)))
    return [result], code.compare("olt", code.apply("abs", x), code.constant(700.0))


def _log(code: Assembler, x: str) -> tuple[list[str], str]:
    # x = 2ⁿ (1 + f) with √½ <= 1 + f < √2, and log(1 + f) = 2 atanh s = f − s (f − 2s²/3 − 2s⁴/5 − …).
    apply, constant = code.apply, code.constant
    biased = _bitwise(code, "lshr", _bitwise(code, "add", _bits(code, x), _ONE_BITS - _ROOT_HALF_BITS), 52)
    scale = _bitwise(code, "shl", _bitwise(code, "sub", biased, 1023), 52)
    f = apply("sub", _real(code, _bitwise(code, "sub", _bits(code, x), scale)), constant(1.0))
    n = _real(code, _bitwise(code, "add", biased, _bits(code, constant(_ROUNDER))))
    n = apply("sub", n, constant(_ROUNDER + 1023))
    s = apply("div", f, apply("add", f, constant(2.0)))
    square = apply("mul", s, s)
    rest = apply("fma", square, _polynomial(code, square, [-2 / (2 * i + 1) for i in range(1, 12)]), f)
    small = apply("fma", apply("neg", s), rest, apply("mul", n, constant(_LN2[1])))
    result = apply("fma", n, constant(_LN2[0]), apply("add", f, small))
    above, below = code.compare("ogt", x, constant(1e-300)), code.compare("olt", x, constant(1e300))
    return [result], code.assign(f"and {code.flag} {above}, {below}")


def _reduce(code: Assembler, x: str, period: Sequence[float]) -> tuple[str, str]:
    """x = n · period + r. Gives an integer whose low bits are n, and r."""
    shifted = code.apply("fma", x, code.constant(1 / period[0]), code.constant(_ROUNDER))
    n = code.apply("sub", shifted, code.constant(_ROUNDER))
    for part in period:
        x = code.apply("fma", n, code.constant(-part), x)
    return _bits(code, shifted), x


def _polynomial(code: Assembler, x: str, coefficients: list[float]) -> str:
    total = code.constant(coefficients[-1])
    for coefficient in reversed(coefficients[:-1]):
        total = code.apply("fma", total, x, code.constant(coefficient))
    return total


def _bitwise(code: Assembler, operation: str, a: str, b: str | int) -> str:
    return code.assign(f"{operation} {code.integer} {a}, {b if isinstance(b, str) else f'splat (i64 {b})'}")


def _bits(code: Assembler, value: str) -> str:
    return code.assign(f"bitcast {code.real} {value} to {code.integer}")


def _real(code: Assembler, bits: str) -> str:
    return code.assign(f"bitcast {code.integer} {bits} to {code.real}")


_SERIES: dict[tuple[str, ...], Callable[[Assembler, str], tuple[list[str], str]]] = {
    ("sin", "cos"): _sin_cos,
    ("exp",): _exp,
    ("log",): _log,
}
