"""Print a generated loop as C99: double name(const int64_t *table, int64_t first, int64_t last), as in emit.py."""

from collections import Counter, defaultdict

from .. import cache
from ..emit import simd_pays
from ..graph import LEAVES, Node
from ..loop import Loop
from ..tables import Numbers, Table
from .text import LONGEST_EXPRESSION, constant_table, literal

_PATTERNS = {
    **{name: f"({{}} {sign} {{}})" for name, sign in {"add": "+", "sub": "-", "mul": "*", "div": "/"}.items()},
    **{
        name: f"({{}} {sign} {{}} ? 1.0 : 0.0)"
        for name, sign in {"lt": "<", "le": "<=", "eq": "==", "ne": "!="}.items()
    },
    "neg": "(-{})",
    "not": "({} == 0.0 ? 1.0 : 0.0)",
    "and": "({} != 0.0 && {} != 0.0 ? 1.0 : 0.0)",
    "or": "({} != 0.0 || {} != 0.0 ? 1.0 : 0.0)",
    "select": "({} != 0.0 ? {} : {})",
}
_FUNCTIONS = {"abs": "fabs", "min": "minimum", "max": "maximum"}  # the others have their names in C
_ON_VECTORS, _SERIES = ("add", "sub", "mul", "div", "neg"), ("sin", "cos", "exp")


def loop_text(name: str, loop: Loop, tables: dict[str, str]) -> str:
    """`tables` gains the definitions of the fixed numbers that it reads, by name."""
    needed = loop.graph.needed([*loop.stores.values(), loop.total])
    at_once = loop.independent and simd_pays(loop, needed, lanes=2)
    return (_StagesAtOnce if at_once else _CLoop)(loop, needed, tables).text(name)


class _CLoop:
    """One stage at a time."""

    _type = "double"

    def __init__(self, loop: Loop, needed: list[int], tables: dict[str, str]) -> None:
        self._loop, self._needed, self._tables, self._nodes = loop, needed, tables, loop.graph.nodes
        outputs = [*loop.stores.values(), loop.total]
        inner = (self._nodes[index] for index in self._needed if self._nodes[index][0] not in LEAVES)
        self._uses = Counter(outputs + [operand for node in inner for operand in node[1:]])
        self._numbers = {array: i for i, array in enumerate(loop.strides, 1)}
        self._touched: set[str] = set()
        self._values: dict[int, str] = {}
        self._lines: list[str] = []

    def text(self, name: str) -> str:
        self._body()
        lines = [f"static double {name}(const int64_t *table, int64_t first, int64_t last) {{"]
        for array, i in self._numbers.items():
            if array in self._touched:
                lines.append(f"    double *const a{i} = POINTER(double, table[{i}]); /* {array} */")
        lines += ["    double sum = 0.0;", *["    (void)table;"] * (not self._touched), f"    {self._head()}"]
        return "\n".join([*lines, *(f"        {line}" for line in self._lines), "    }", "    return sum;", "}"])

    def _head(self) -> str:
        steps = "k = last - 1; k >= first; k--" if self._loop.backward else "k = first; k < last; k++"
        return f"for (int64_t {steps}) {{"

    def _body(self) -> None:
        """Load late and store early, so that few values are live at once."""
        loop, nodes = self._loop, self._nodes
        loads = {nodes[index][1:]: index for index in self._needed if nodes[index][0] == "load"}
        targets = defaultdict(list)
        for place, index in loop.stores.items():
            targets[index].append(place)
        for index in self._needed:
            if nodes[index][0] != "load":
                self._value(index)
            for place in targets.get(index, ()):
                if place in loads:
                    self._value(loads[place])
                self._store(*place, self._value(index))
        if loop.total != loop.graph.zero:
            self._add_to_sum(self._value(loop.total))

    def _store(self, array: str, offset: int, value: str) -> None:
        self._lines.append(f"{self._entry(array, offset)} = {value};")

    def _add_to_sum(self, value: str) -> None:
        self._lines.append(f"sum += {value};")

    def _named(self, value: str) -> str:
        if value.isidentifier():
            return value
        self._lines.append(f"const {self._type} v{len(self._lines)} = {value};")
        return f"v{len(self._lines) - 1}"

    def _array(self, array: str) -> str:
        self._touched.add(array)
        return f"a{self._numbers[array]}"

    def _entry(self, array: str, offset: int) -> str:
        stride = self._loop.strides[array]
        return f"{self._array(array)}[{f'k * {stride} + ' * bool(stride)}{offset}]"

    def _value(self, index: int) -> str:
        if index not in self._values:
            node = self._nodes[index]
            value = self._leaf(node) if node[0] in LEAVES else self._apply(node[0], list(map(self._value, node[1:])))
            if node[0] == "load" or (
                node[0] not in LEAVES and (self._uses[index] > 1 or len(value) > LONGEST_EXPRESSION)
            ):
                value = self._named(value)
            self._values[index] = value
        return self._values[index]

    def _leaf(self, node: Node) -> str:
        return (
            "((double)k)" if node[0] == "stage" else self._entry(*node[1:]) if node[0] == "load" else literal(node[1])
        )

    def _apply(self, operation: str | Table, operands: list[str]) -> str:
        if not isinstance(operation, str):
            return self._look_up(operation, f"clamped({operands[0]}, {operation.size - 1})")
        if operation in _PATTERNS:
            return _PATTERNS[operation].format(*operands)
        return f"{_FUNCTIONS.get(operation, operation)}({', '.join(operands)})"

    def _look_up(self, table: Table, index: str) -> str:
        if not isinstance(table, Numbers):
            return f"{self._array(table.array)}[{table.start} + {table.step} * {index}]"
        if (name := f"numbers_{table.digest[:16]}") not in self._tables:
            self._tables[name] = constant_table("double", name, table.values.tolist())
        return f"{name}[{index}]"


class _StagesAtOnce(_CLoop):
    """In the terms of stages.h. `tables` also gains a macro for each operation that goes lane by lane."""

    _type = "staged"

    def _head(self) -> str:
        return "for (int64_t k = first; k < last; k += WIDTH) {\n        const int64_t FOR_EACH(STAGE_OF, k, last);"

    def _store(self, array: str, offset: int, value: str) -> None:
        place = f"{self._array(array)}, {self._loop.strides[array]}, {offset}"
        self._lines.append(f"FOR_EACH(STORE_LANE, {place}, {self._named(value)});")

    def _add_to_sum(self, value: str) -> None:
        self._lines.append(f"FOR_EACH(SUM_LANE, sum, {self._named(value)});")

    def _leaf(self, node: Node) -> str:
        if node[0] == "load":
            return f"EACH(LOAD_LANE, {self._array(node[1])}, {self._loop.strides[node[1]]}, {node[2]})"
        return "EACH(STAGE_LANE, double)" if node[0] == "stage" else f"ALL({literal(node[1])})"

    def _apply(self, operation: str | Table, operands: list[str]) -> str:
        if operation in _ON_VECTORS:
            return super()._apply(operation, operands)
        if operation in _SERIES:
            return f"staged_{operation}({operands[0]})"
        letters = "abc"[: len(operands)]
        body = f"(i, {', '.join(letters)}) {super()._apply(operation, [f'LANE({own}, i)' for own in letters])}"
        name = f"{operation if isinstance(operation, str) else 'table_' + cache.digest(body)[:12]}_lane".upper()
        self._tables[name] = f"#define {name}{body}"
        return f"EACH({name}, {', '.join(map(self._named, operands))})"
