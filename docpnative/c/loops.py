"""Print a generated loop as C99: double name(const int64_t *table, int64_t first, int64_t last), as in emit.py."""

from collections import Counter, defaultdict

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


def loop_text(name: str, loop: Loop, tables: dict[str, str]) -> str:
    """`tables` gains the definitions of the fixed numbers that it reads, by name."""
    return _CLoop(loop, tables).text(name)


class _CLoop:
    def __init__(self, loop: Loop, tables: dict[str, str]) -> None:
        self._loop, self._tables, self._nodes = loop, tables, loop.graph.nodes
        outputs = [*loop.stores.values(), loop.total]
        self._needed = loop.graph.needed(outputs)
        inner = (self._nodes[index] for index in self._needed if self._nodes[index][0] not in LEAVES)
        self._uses = Counter(outputs + [operand for node in inner for operand in node[1:]])
        self._numbers = {array: i for i, array in enumerate(loop.strides, 1)}
        self._touched: set[str] = set()
        self._values: dict[int, str] = {}
        self._lines: list[str] = []

    def text(self, name: str) -> str:
        loop = self._loop
        self._body()
        lines = [f"static double {name}(const int64_t *table, int64_t first, int64_t last) {{"]
        for array, i in self._numbers.items():
            if array in self._touched:
                lines.append(f"    double *const a{i} = POINTER(double, table[{i}]); /* {array} */")
        steps = "k = last - 1; k >= first; k--" if loop.backward else "k = first; k < last; k++"
        lines += ["    double sum = 0.0;", *["    (void)table;"] * (not self._touched), f"    for (int64_t {steps}) {{"]
        return "\n".join([*lines, *(f"        {line}" for line in self._lines), "    }", "    return sum;", "}"])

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
                value = self._value(index)
                self._lines.append(f"{self._entry(*place)} = {value};")
        if loop.total != loop.graph.zero:
            total = self._value(loop.total)
            self._lines.append(f"sum += {total};")

    def _array(self, array: str) -> str:
        self._touched.add(array)
        return f"a{self._numbers[array]}"

    def _entry(self, array: str, offset: int) -> str:
        stride = self._loop.strides[array]
        return f"{self._array(array)}[{f'k * {stride} + ' * bool(stride)}{offset}]"

    def _value(self, index: int) -> str:
        if index not in self._values:
            node = self._nodes[index]
            value = self._expression(node)
            if node[0] == "load" or (
                node[0] not in LEAVES and (self._uses[index] > 1 or len(value) > LONGEST_EXPRESSION)
            ):
                name = f"v{len(self._lines)}"
                self._lines.append(f"const double {name} = {value};")
                value = name
            self._values[index] = value
        return self._values[index]

    def _expression(self, node: Node) -> str:
        operation = node[0]
        if operation in LEAVES:
            return "((double)k)" if operation == "stage" else self._entry(*node[1:]) if node[2:] else literal(node[1])
        operands = [self._value(operand) for operand in node[1:]]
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
