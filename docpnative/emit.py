"""Write a loop as LLVM assembly: double name(ptr table, i64 first, i64 last).

The table has the arrays' addresses, from entry 1 on.
"""

from collections import defaultdict

from .assembly import Assembler
from .graph import LEAVES, Node
from .loop import Loop
from .staged import StagedLoop

_MOST_IN_ONE_FUNCTION = 20_000  # nodes
_MOST_INDEPENDENT_IN_ONE_FUNCTION = 1_500
_MOST_STORES = 300  # in one function: LLVM's time to order them grows as their square
# What SIMD saves on an operation, in additions; 1 for the others.
_SAVINGS = {"div": 5, "sqrt": 8, "sin": 20, "cos": 20, "exp": 20, "log": 20}


def module_text(loops: dict[str, Loop], lanes: int = 1) -> str:
    """`lanes` is how many stages of an independent loop may run at once."""
    definitions: set[str] = set()
    functions = [_function(name, loop, lanes, definitions) for name, loop in loops.items()]
    return "\n".join([*functions, *sorted(definitions)])


def _function(name: str, loop: Loop, lanes: int, definitions: set[str]) -> str:
    needed = loop.graph.needed([*loop.stores.values(), loop.total])
    if loop.independent and (len(needed) > _MOST_INDEPENDENT_IN_ONE_FUNCTION or simd_pays(loop, needed, lanes)):
        return StagedLoop(loop, needed, lanes, definitions).text(name)
    if len(needed) > _MOST_IN_ONE_FUNCTION or len(loop.stores) > _MOST_STORES:
        return StagedLoop(loop, needed, 1, definitions).text(name)
    return _PlainLoop(loop, needed, definitions).text(name)


def simd_pays(loop: Loop, needed: list[int], lanes: int) -> bool:
    operations = [loop.graph.nodes[index][0] for index in needed]
    saved = sum(_SAVINGS.get(operation, 1) for operation in operations if operation not in LEAVES)
    return lanes > 1 and saved > 30 + 3 * (operations.count("load") + len(loop.stores))


class _PlainLoop:
    """One stage at a time, straight from and to the arrays."""

    def __init__(self, loop: Loop, needed: list[int], definitions: set[str]) -> None:
        self._loop, self._needed, self._code = loop, needed, Assembler(definitions, arrays=loop.strides)
        self._values: dict[int, str] = {}
        self._arrays = {name: i for i, name in enumerate(loop.strides)}

    def text(self, name: str) -> str:
        loop, add = self._loop, self._code.add
        add(f"define double @{name}(ptr %table, i64 %first, i64 %last) nounwind {{\nentry:")
        for i in self._arrays.values():
            add(f"%slot{i} = getelementptr i64, ptr %table, i64 {i + 1}\n%base{i} = load ptr, ptr %slot{i}")
        add("%top = sub i64 %last, 1\n%end = sub i64 %first, 1\n%any = icmp slt i64 %first, %last")
        add("br i1 %any, label %body, label %exit\nbody:")
        start, step, stop = ("%top", -1, "%end") if loop.backward else ("%first", 1, "%last")
        add(f"%k = phi i64 [{start}, %entry], [%next, %body]\n%sum = phi double [0.0, %entry], [%more, %body]")
        for i, stride in enumerate(loop.strides.values()):
            add(f"%row{i} = mul i64 %k, {stride}\n%array{i} = getelementptr double, ptr %base{i}, i64 %row{i}")
        self._body()
        add(f"%more = fadd double %sum, {self._values[loop.total]}\n%next = add i64 %k, {step}")
        add(f"%done = icmp eq i64 %next, {stop}\nbr i1 %done, label %exit, label %body\nexit:")
        add("%result = phi double [0.0, %entry], [%more, %body]\nret double %result\n}")
        return self._code.text()

    def _body(self) -> None:
        loop, nodes, needed = self._loop, self._loop.graph.nodes, self._needed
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
                self._code.add(f"store double {self._value(index)}, ptr {self._address(*place)}")
        self._value(loop.total)

    def _address(self, array: str, offset: int) -> str:
        return self._code.assign(f"getelementptr double, ptr %array{self._arrays[array]}, i64 {offset}")

    def _value(self, index: int) -> str:
        if index not in self._values:
            self._values[index] = self._compute(self._loop.graph.nodes[index])
        return self._values[index]

    def _compute(self, node: Node) -> str:
        operation, code = node[0], self._code
        if operation == "constant":
            return code.constant(node[1])
        if operation == "load":
            return code.assign(f"load double, ptr {self._address(*node[1:])}")
        if operation == "stage":
            return code.assign("sitofp i64 %k to double")
        return code.apply(operation, *[self._value(operand) for operand in node[1:]])
