"""Write a loop as LLVM assembly: double name(ptr table, i64 first, i64 last).

Entry 0 of the table is the function's own address, and then come the arrays' addresses.
"""

import struct
from collections import defaultdict

from .graph import Node
from .loop import Loop

_ARITHMETIC = {"add": "fadd", "sub": "fsub", "mul": "fmul", "div": "fdiv"}
_COMPARISONS = {"lt": "olt", "le": "ole", "eq": "oeq", "ne": "une"}
_INTRINSICS = {"abs": "fabs", "min": "minimum", "max": "maximum"} | {
    name: name for name in ("sqrt", "floor", "ceil", "copysign", "sin", "cos", "exp", "log", "pow")
}
_ZERO = "0.0"


def module_text(loops: dict[str, Loop]) -> str:
    declarations: set[str] = set()
    functions = [_Function(loop, declarations).text(name) for name, loop in loops.items()]
    return "\n".join([*functions, *sorted(declarations)])


class _Function:
    def __init__(self, loop: Loop, declarations: set[str]) -> None:
        self._loop, self._declarations = loop, declarations
        self._lines: list[str] = []
        self._values: dict[int, str] = {}
        self._arrays = {name: i for i, name in enumerate(loop.strides)}

    def text(self, name: str) -> str:
        loop, add = self._loop, self._lines.append
        add(f"define double @{name}(ptr %table, i64 %first, i64 %last) nounwind {{\nentry:")
        for i in self._arrays.values():
            add(f"%slot{i} = getelementptr i64, ptr %table, i64 {i + 1}\n%base{i} = load ptr, ptr %slot{i}")
        add("%top = sub i64 %last, 1\n%end = sub i64 %first, 1\n%any = icmp slt i64 %first, %last")
        add("br i1 %any, label %body, label %exit\nbody:")
        start, step, stop = ("%top", -1, "%end") if loop.backward else ("%first", 1, "%last")
        add(
            f"%k = phi i64 [{start}, %entry], [%next, %body]\n%sum = phi double [0.0, %entry], [%more, %body]"
        )
        for i, stride in enumerate(loop.strides.values()):
            add(
                f"%row{i} = mul i64 %k, {stride}\n%array{i} = getelementptr double, ptr %base{i}, i64 %row{i}"
            )
        self._body()
        add(f"%more = fadd double %sum, {self._values[loop.total]}\n%next = add i64 %k, {step}")
        add(f"%done = icmp eq i64 %next, {stop}\nbr i1 %done, label %exit, label %body\nexit:")
        add("%result = phi double [0.0, %entry], [%more, %body]\nret double %result\n}")
        return "\n".join(self._lines)

    def _body(self) -> None:
        loop, nodes = self._loop, self._loop.graph.nodes
        needed = loop.graph.needed([*loop.stores.values(), loop.total])
        loads = {nodes[index][1:]: index for index in needed if nodes[index][0] == "load"}
        targets = defaultdict(list)
        for place, index in loop.stores.items():
            targets[index].append(place)
        # Load late and store early, so that few values are live at once.
        for index in needed:
            if nodes[index][0] != "load":
                self._value(index)
            for place in targets.get(index, ()):
                if place in loads:
                    self._value(loads[place])
                self._lines.append(f"store double {self._value(index)}, ptr {self._address(*place)}")
        self._value(loop.total)

    def _address(self, array: str, offset: int) -> str:
        return self._assign(f"getelementptr double, ptr %array{self._arrays[array]}, i64 {offset}")

    def _assign(self, instruction: str) -> str:
        name = f"%v{len(self._lines)}"
        self._lines.append(f"{name} = {instruction}")
        return name

    def _value(self, index: int) -> str:
        if index not in self._values:
            self._values[index] = self._compute(self._loop.graph.nodes[index])
        return self._values[index]

    def _compute(self, node: Node) -> str:
        operation, assign = node[0], self._assign
        if operation == "constant":
            return "0x" + struct.pack(">d", node[1]).hex()
        if operation == "load":
            return assign(f"load double, ptr {self._address(*node[1:])}")
        if operation == "stage":
            return assign("sitofp i64 %k to double")
        operands = [self._value(operand) for operand in node[1:]]
        a, b = operands[0], operands[-1]
        if operation in _ARITHMETIC:
            return assign(f"{_ARITHMETIC[operation]} contract double {a}, {b}")
        if operation == "neg":
            return assign(f"fneg double {a}")
        if operation in _COMPARISONS:
            return self._number(self._compare(_COMPARISONS[operation], a, b))
        if operation == "not":
            return self._number(self._compare("oeq", a))
        if operation in ("and", "or"):
            return self._number(
                assign(f"{operation} i1 {self._compare('une', a)}, {self._compare('une', b)}")
            )
        if operation == "select":
            return assign(f"select i1 {self._compare('une', a)}, double {operands[1]}, double {b}")
        if operation == "sign":
            return assign(
                f"select i1 {self._compare('one', a)}, double {self._call('copysign', '1.0', a)}, double {a}"
            )
        return self._call(operation, *operands)

    def _compare(self, predicate: str, a: str, b: str = _ZERO) -> str:
        return self._assign(f"fcmp {predicate} double {a}, {b}")

    def _number(self, flag: str) -> str:
        return self._assign(f"select i1 {flag}, double 1.0, double 0.0")

    def _call(self, operation: str, *operands: str) -> str:
        name = f"llvm.{_INTRINSICS[operation]}.f64" if operation in _INTRINSICS else operation
        self._declarations.add(
            f"declare double @{name}({', '.join(['double'] * len(operands))}) nounwind readnone"
        )
        return self._assign(f"call double @{name}({', '.join(f'double {value}' for value in operands)})")
