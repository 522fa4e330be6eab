"""A loop whose body works on a scratch array: gather, compute piece by piece, scatter.

Each slot of the scratch holds one value for several stages, so the body is SIMD code no longer than the
scalar code would be. And LLVM's time grows faster than a function's length, so pieces keep it linear.
"""

from collections import defaultdict
from collections.abc import Iterable, Iterator

from . import bytecode
from .assembly import Assembler
from .elementary import VectorAssembler
from .graph import LEAVES
from .loop import Loop

_PIECE = 200  # operations in one function
_MOST_COMPILED = 30_000  # nodes; LLVM takes some 0.1 ms over each
_INTERPRETED_VECTORS = 2  # in a slot
_MOST_ON_STACK = 1 << 16  # bytes

Run = tuple[str, int, int, int]  # array, first offset, first slot, count


class StagedLoop:
    def __init__(self, loop: Loop, needed: list[int], lanes: int, definitions: set[str]) -> None:
        self._loop, self._lanes, self._definitions = loop, lanes, definitions
        nodes = loop.graph.nodes
        loads = sorted((nodes[index][1:], index) for index in needed if nodes[index][0] == "load")
        stores = sorted(loop.stores.items())
        # Slots: the stage, the total, the loads, the stores, and then what passes between pieces.
        self._slots = {index: 0 for index in needed if nodes[index][0] == "stage"}
        self._slots |= {index: 2 + i for i, (_, index) in enumerate(loads)}
        self._targets = defaultdict(list, {loop.total: [1]})
        for i, (_, index) in enumerate(stores):
            self._targets[index].append(2 + len(loads) + i)
        self._size = 2 + len(loads) + len(stores)
        self._gathers = list(_runs((place for place, _ in loads), 2))
        self._scatters = list(_runs((place for place, _ in stores), 2 + len(loads)))
        self._needed = needed

    def text(self, name: str) -> str:
        pieces = [self._interpreter(name)] if len(self._needed) > _MOST_COMPILED else list(self._pieces(name))
        return "\n".join([*pieces, self._frame(name, len(pieces))])

    def _assembler(self) -> VectorAssembler:
        return VectorAssembler(self._definitions, self._lanes, self._loop.strides)

    def _interpreter(self, name: str) -> str:
        self._lanes *= _INTERPRETED_VECTORS if self._lanes > 1 else 1
        nodes = self._loop.graph.nodes
        program, tables, self._size = bytecode.assemble(nodes, self._needed, self._slots, self._targets, self._size)
        return bytecode.interpreter(f"{name}.0", program, tables, self._assembler())

    def _pieces(self, name: str) -> Iterator[str]:
        nodes = self._loop.graph.nodes
        work = [index for index in self._needed if nodes[index][0] not in LEAVES or index in self._targets]
        last_piece = {
            operand: i // _PIECE
            for i, index in enumerate(work)
            if nodes[index][0] not in LEAVES
            for operand in nodes[index][1:]
        }
        free: list[int] = []
        released: dict[int, list[int]] = defaultdict(list)
        for piece, start in enumerate(range(0, len(work), _PIECE)):
            code = self._assembler()
            code.add(f"define internal void @{name}.{piece}(ptr %scratch, ptr %table) nounwind {{")
            values: dict[int, str] = {}
            for index in work[start : start + _PIECE]:
                value, targets = self._value(code, values, index), self._targets.get(index, [])
                if last_piece.get(index, piece) > piece and nodes[index][0] not in LEAVES:
                    if not targets:
                        targets = [free.pop() if free else self._new_slot()]
                        released[last_piece[index]] += targets
                    self._slots[index] = targets[0]
                for slot in targets:
                    code.add(f"store {code.real} {value}, ptr {_slot(code, slot)}")
            free += released.pop(piece, [])
            yield code.text() + "\nret void\n}"

    def _new_slot(self) -> int:
        self._size += 1
        return self._size - 1

    def _value(self, code: Assembler, values: dict[int, str], index: int) -> str:
        if index not in values:
            operation, *operands = self._loop.graph.nodes[index]
            if index in self._slots:
                values[index] = code.assign(f"load {code.real}, ptr {_slot(code, self._slots[index])}")
            elif operation == "constant":
                values[index] = code.constant(operands[0])
            else:
                values[index] = code.apply(operation, *[self._value(code, values, i) for i in operands])
        return values[index]

    def _frame(self, name: str, pieces: int) -> str:
        code, lanes = self._assembler(), self._lanes
        add, assign = code.add, code.assign
        add(f"define double @{name}(ptr %table, i64 %first, i64 %last) nounwind {{")
        release = self._allocate(code)
        add("%top = sub i64 %last, 1\n%count = sub i64 %last, %first")
        for run in self._gathers:
            if not self._loop.strides[run[0]] and self._loop.independent:
                self._copy(code, run, ["0"] * lanes, gather=True)
        add("br label %entry\nentry:\nbr label %head\nhead:")
        add("%done = phi i64 [0, %entry], [%next, %tail]\n%sum = phi double [0.0, %entry], [%more, %tail]")
        add(f"br i1 {assign('icmp slt i64 %done, %count')}, label %body, label %exit\nbody:")

        # Lanes beyond the end repeat the last stage, and add nothing to the sum.
        wanted = [assign(f"add i64 %done, {i}") for i in range(lanes)]
        inside = [assign(f"icmp slt i64 {i}, %count") for i in wanted]
        stages = [assign(f"sub i64 %top, {i}" if self._loop.backward else f"add i64 %first, {i}") for i in wanted]
        stages = [assign(f"select i1 {ok}, i64 {k}, i64 %top") for ok, k in zip(inside, stages, strict=True)]
        if 0 in self._slots.values():
            numbers = code.join([assign(f"sitofp i64 {k} to double") for k in stages])
            add(f"store {code.real} {numbers}, ptr %scratch")
        for run in self._gathers:
            if self._loop.strides[run[0]] or not self._loop.independent:
                self._copy(code, run, stages, gather=True)
        for piece in range(pieces):
            add(f"call void @{name}.{piece}(ptr %scratch, ptr %table)")
        for run in self._scatters:
            self._copy(code, run, stages, gather=False)

        totals, total = assign(f"load {code.real}, ptr {_slot(code, 1)}"), "%sum"
        for i, ok in enumerate(inside):
            term = assign(f"select i1 {ok}, double {code.lane(totals, i)}, double 0.0")
            total = assign(f"fadd double {total}, {term}")
        add(f"br label %tail\ntail:\n%more = bitcast double {total} to double\n%next = add i64 %done, {lanes}")
        add(f"br label %head\nexit:\n{release}\nret double %sum\n}}")
        return code.text()

    def _allocate(self, code: Assembler) -> str:
        """Define %scratch, and give the line that releases it."""
        size = self._size * self._lanes * 8
        if size <= _MOST_ON_STACK:
            code.add(f"%scratch = alloca {code.real}, i32 {self._size}")
            return ""
        self._definitions.update(("declare ptr @malloc(i64)", "declare void @free(ptr)"))
        code.add(f"%heap = call ptr @malloc(i64 {size + 128})\n%address = ptrtoint ptr %heap to i64")
        code.add(f"br i1 {code.assign('icmp eq i64 %address, 0')}, label %failed, label %allocated")
        code.add("failed:\nret double 0x7FF8000000000000\nallocated:")
        aligned = code.assign(f"and i64 {code.assign('add i64 %address, 127')}, -128")
        code.add(f"%scratch = inttoptr i64 {aligned} to ptr")
        return "call void @free(ptr %heap)"

    def _copy(self, code: Assembler, run: Run, stages: list[str], *, gather: bool) -> None:
        """Move a run of entries between an array's rows and the scratch."""
        (array, offset, slot, count), assign = run, code.assign
        base = code.address(array, offset)
        rows = [assign(f"getelementptr [{self._loop.strides[array]} x double], ptr {base}, i64 {k}") for k in stages]
        first_slot, label = _slot(code, slot), f"copy{len(code.lines)}"
        code.add(f"br label %{label}.start\n{label}.start:\nbr label %{label}\n{label}:")
        i = assign(f"phi i64 [0, %{label}.start], [%{label}.next, %{label}]")
        places = [assign(f"getelementptr double, ptr {row}, i64 {i}") for row in rows]
        target = assign(f"getelementptr {code.real}, ptr {first_slot}, i64 {i}")
        if gather:
            vector = code.join([assign(f"load double, ptr {place}") for place in places])
            code.add(f"store {code.real} {vector}, ptr {target}")
        else:
            vector = assign(f"load {code.real}, ptr {target}")
            for lane, place in enumerate(places):
                code.add(f"store double {code.lane(vector, lane)}, ptr {place}")
        code.add(f"%{label}.next = add i64 {i}, 1")
        code.add(f"br i1 {assign(f'icmp eq i64 %{label}.next, {count}')}, label %{label}.end, label %{label}")
        code.add(f"{label}.end:")


def _slot(code: Assembler, slot: int) -> str:
    return code.assign(f"getelementptr {code.real}, ptr %scratch, i64 {slot}")


def _runs(places: Iterable[tuple[str, int]], slot: int) -> Iterator[Run]:
    """Sorted places, which have consecutive slots from `slot` on, as runs of consecutive offsets."""
    array, start, count = "", 0, 0
    for place in places:
        if place != (array, start + count):
            if count:
                yield array, start, slot, count
            (array, start), slot, count = place, slot + count, 0
        count += 1
    if count:
        yield array, start, slot, count
