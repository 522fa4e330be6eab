"""A body too long to compile in good time, as bytecode with a small interpreter in machine code.

An instruction is four 32-bit words: its operation with the result's slot, and three operands' slots.
To read a table, the second operand is the table's number.
Each acts on all the lanes of its slots, which spreads the cost of decoding it over several stages.
"""

import itertools
from array import array

import numpy as np

from .assembly import constant_bytes
from .elementary import VectorAssembler
from .graph import BINARY, UNARY, Node
from .tables import Table

_OPERATIONS = ("end", "copy", "constant", "select", "entry", *sorted(UNARY | BINARY))
_CODES = {operation: code for code, operation in enumerate(_OPERATIONS)}
_CODE_BITS = 6
_PADDING = {2: (0, 0), 3: (0,), 4: ()}  # by the length of a node


def assemble(
    nodes: list[Node], work: list[int], slots: dict[int, int], targets: dict[int, list[int]], size: int
) -> tuple[bytes, list[Table], int]:
    """The bytecode for `work`, its tables, and the slots that it needs. The first `size` hold inputs and `targets`."""
    # Going backwards, a value takes a slot at its last use and gives it up where it is computed.
    place = [-1] * len(nodes)
    for index, slot in slots.items():
        place[index] = slot
    words, unused = array("I", (0, 0, 0, _CODES["end"])), itertools.count(size)
    free: list[int] = []
    tables: dict[Table, int] = {}
    for index in reversed(work):
        node = nodes[index]
        if index in targets:
            if place[index] < 0:
                place[index] = free.pop() if free else next(unused)
            for target in targets[index]:
                words.extend((0, 0, place[index], target << _CODE_BITS | _CODES["copy"]))
        if index in slots:
            continue
        free.append(place[index])
        reads_table = not isinstance(node[0], str)
        if node[0] == "constant":
            words.extend((0, *reversed(array("I", array("d", node[1:]).tobytes()))))
        else:
            words.extend((0, tables.setdefault(node[0], len(tables))) if reads_table else _PADDING[len(node)])
            for operand in node[:0:-1]:
                if place[operand] < 0:
                    place[operand] = free.pop() if free else next(unused)
                words.append(place[operand])
        words.append(place[index] << _CODE_BITS | _CODES["entry" if reads_table else node[0]])
    words.reverse()
    return words.tobytes(), list(tables), next(unused)


def interpreter(name: str, program: bytes, tables: list[Table], code: VectorAssembler) -> str:
    """The function `name`(scratch, table), which runs the program."""
    add, assign, mask = code.add, code.assign, (1 << _CODE_BITS) - 1
    used = [_OPERATIONS[i] for i in np.unique(np.frombuffer(program, np.uint32)[::4] & mask)[1:]]
    add(constant_bytes(f"@{name}.program", program))
    add(f"define internal void @{name}(ptr %scratch, ptr %table) nounwind {{\nentry:\nbr label %decode\ndecode:")
    add(f"%at = phi ptr [@{name}.program, %entry], [%after, %write]\n%word = load i32, ptr %at")
    add("%after = getelementptr i32, ptr %at, i64 4")
    cases = " ".join(f"i32 {_CODES[operation]}, label %do.{operation}" for operation in used)
    add(f"switch i32 {assign(f'and i32 %word, {mask}')}, label %exit [{cases}]")

    def slot(number: str) -> str:
        return assign(f"getelementptr {code.real}, ptr %scratch, i64 {assign(f'zext i32 {number} to i64')}")

    def word(i: int, kind: str = "i32") -> str:
        return assign(f"load {kind}, ptr {assign(f'getelementptr i32, ptr %at, i64 {i + 1}')}, align 4")

    results = []
    for operation in used:
        add(f"do.{operation}:")
        if operation == "entry":
            index = assign(f"load {code.real}, ptr {slot(word(0))}")
            cases = " ".join(f"i32 {i}, label %table.{i}" for i in range(len(tables)))
            add(f"switch i32 {word(1)}, label %exit [{cases}]")
            for i, table in enumerate(tables):
                add(f"table.{i}:")
                results.append(f"[{code.apply(table, index)}, %table.{i}]")
                add("br label %write")
            continue
        if operation == "constant":
            result = code.join([word(0, "double")] * code.lanes)
        else:
            count = 3 if operation == "select" else 2 if operation in BINARY else 1
            operands = [assign(f"load {code.real}, ptr {slot(word(i))}") for i in range(count)]
            result = operands[0] if operation == "copy" else code.apply(operation, *operands)
        results.append(f"[{result}, %do.{operation}]")
        add("br label %write")
    add(f"write:\n%result = phi {code.real} {', '.join(results)}")
    add(f"store {code.real} %result, ptr {slot(assign(f'lshr i32 %word, {_CODE_BITS}'))}")
    add("br label %decode\nexit:\nret void\n}")
    return code.text()
