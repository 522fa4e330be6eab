"""LLVM assembly for the operations of a graph, on doubles or on vectors of them."""

import struct
from collections.abc import Iterable

from .tables import Numbers, Table

_ARITHMETIC = {"add": "fadd", "sub": "fsub", "mul": "fmul", "div": "fdiv"}
_COMPARISONS = {"lt": "olt", "le": "ole", "eq": "oeq", "ne": "une"}
_INTRINSICS = {"abs": "fabs", "min": "minimum", "max": "maximum"} | {
    name: name for name in ("sqrt", "floor", "ceil", "copysign", "fma", "rint")
}
_SCALAR_INTRINSICS = ("sin", "cos", "exp", "log", "pow")


def constant_bytes(name: str, data: bytes) -> str:
    escaped = "\\" + data.hex("\\")
    return f'{name} = private constant [{len(data)} x i8] c"{escaped}", align 16'


class Assembler:
    """The lines of one function. What they call goes to `definitions`, which a module's functions share.

    `arrays` names those whose addresses the function finds in its argument %table.
    """

    def __init__(self, definitions: set[str], lanes: int = 1, arrays: Iterable[str] = ()) -> None:
        self.definitions, self.lanes, self._arrays = definitions, lanes, list(arrays)
        self.real, self.flag, self.integer = (
            kind if lanes == 1 else f"<{lanes} x {kind}>" for kind in ("double", "i1", "i64")
        )
        self.lines: list[str] = []
        self.add = self.lines.append
        self._defined: set[str] = set()

    def text(self) -> str:
        return "\n".join(self.lines)

    def assign(self, instruction: str) -> str:
        name = f"%v{len(self.lines)}"
        self.add(f"{name} = {instruction}")
        return name

    def constant(self, value: float) -> str:
        bits = "0x" + struct.pack(">d", value).hex()
        return bits if self.lanes == 1 else f"splat (double {bits})"

    def apply(self, operation: str | Table, *operands: str) -> str:
        a, b = operands[0], operands[-1]
        if not isinstance(operation, str):
            return self._entry(operation, a)
        if operation in _ARITHMETIC:
            return self.assign(f"{_ARITHMETIC[operation]} contract {self.real} {a}, {b}")
        if operation == "neg":
            return self.assign(f"fneg {self.real} {a}")
        if operation in _COMPARISONS:
            return self._number(self.compare(_COMPARISONS[operation], a, b))
        if operation == "not":
            return self._number(self.compare("oeq", a))
        if operation in ("and", "or"):
            left, right = self.compare("une", a), self.compare("une", b)
            return self._number(self.assign(f"{operation} {self.flag} {left}, {right}"))
        if operation == "select":
            return self.select(self.compare("une", a), operands[1], b)
        if operation == "sign":
            return self.select(self.compare("one", a), self.apply("copysign", self.constant(1.0), a), a)
        if operation in _INTRINSICS:
            suffix = "f64" if self.lanes == 1 else f"v{self.lanes}f64"
            return self._call(f"llvm.{_INTRINSICS[operation]}.{suffix}", self.real, *operands)
        return self.library_call(operation, *operands)

    def address(self, array: str, offset: int) -> str:
        """Of an entry of the array, at stage 0."""
        slot = self.assign(f"getelementptr i64, ptr %table, i64 {1 + self._arrays.index(array)}")
        return self.assign(f"getelementptr double, ptr {self.assign(f'load ptr, ptr {slot}')}, i64 {offset}")

    def _entry(self, table: Table, index: str) -> str:
        if isinstance(table, Numbers):
            base, step = f"@numbers.{table.digest}", 1
            if base not in self._defined:
                self._defined.add(base)
                self.definitions.add(constant_bytes(base, table.values.tobytes()))
        else:
            base, step = self.address(table.array, table.start), table.step
        last = self.constant(table.size - 1.0)
        index = self.select(self.compare("ogt", index), index, "zeroinitializer")  # NaN too becomes 0
        index = self.select(self.compare("olt", index, last), index, last)
        whole = [self.assign(f"fptosi double {self.lane(index, i)} to i64") for i in range(self.lanes)]
        places = [self.assign(f"getelementptr [{step} x double], ptr {base}, i64 {i}") for i in whole]
        return self.join([self.assign(f"load double, ptr {place}") for place in places])

    def library_call(self, operation: str, *operands: str) -> str:
        """The C library's function, lane by lane."""
        name = f"llvm.{operation}.f64" if operation in _SCALAR_INTRINSICS else operation
        if self.lanes == 1:
            return self._call(name, "double", *operands)
        return self.join([self._call(name, "double", *(self.lane(v, i) for v in operands)) for i in range(self.lanes)])

    def compare(self, predicate: str, a: str, b: str = "zeroinitializer") -> str:
        return self.assign(f"fcmp {predicate} {self.real} {a}, {b}")

    def select(self, flag: str, a: str, b: str) -> str:
        return self.assign(f"select {self.flag} {flag}, {self.real} {a}, {self.real} {b}")

    def lane(self, vector: str, i: int) -> str:
        return vector if self.lanes == 1 else self.assign(f"extractelement {self.real} {vector}, i32 {i}")

    def join(self, scalars: list[str]) -> str:
        if self.lanes == 1:
            return scalars[0]
        vector = "poison"
        for i, scalar in enumerate(scalars):
            vector = self.assign(f"insertelement {self.real} {vector}, double {scalar}, i32 {i}")
        return vector

    def _number(self, flag: str) -> str:
        return self.select(flag, self.constant(1.0), "zeroinitializer")

    def _call(self, name: str, kind: str, *operands: str) -> str:
        self.definitions.add(f"declare {kind} @{name}({', '.join([kind] * len(operands))}) nounwind readnone")
        return self.assign(f"call {kind} @{name}({', '.join(f'{kind} {value}' for value in operands)})")
