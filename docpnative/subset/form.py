"""The typed form between Python and a printer: structured statements over numbers and pointers.

Arrays, tuples and objects have been taken apart, Python's meanings spelled out, and each conversion made explicit.
"""

import enum
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import NamedTuple, TypeAlias

from docpcore.data.native.kinds import Number, Pointer, Primitive
from docpcore.data.native.marks import Loops

LANE_COUNT = 8


@dataclass(frozen=True, slots=True)
class Constant:
    type: Number
    value: float


@dataclass(eq=False, slots=True)
class Variable:
    """Given its value by one statement; or, if it is among a function's `cells`, by any number of `Write`s."""

    type: Primitive
    number: int


Operand: TypeAlias = Constant | Variable


class Let(NamedTuple):
    """target = operation(*operands), where the operation is one of:

    add sub mul div neg                 on operands of the target's type; div truncates integers
    rem and or xor shl shr              on integers, as in C; and, or and xor also on bools
    lt le gt ge eq ne                   on two integers or two floats; only ne is true of NaN
    select                              (condition, if true, if false)
    convert                             to a later Number, a float to an integer, or among addresses and pointers
    sum                                 of the lanes, in any order
    bits                                a float's bits as an integer, or the reverse
    read                                (cell)
    offset, load                        (pointer, count of elements), (pointer)
    stack                               (constant count): a pointer to memory that lasts for this call
    field                               (words, constant index)
    copy, zero                          (target, source, count of elements), (target, count); the result means nothing
    call                                (address of a C function, *arguments)
    symbol.NAME                         (): the address of something that the host provides
    math.NAME                           the function of C's math.h
    """

    target: Variable
    operation: str
    operands: tuple[Operand, ...]


class Write(NamedTuple):
    cell: Variable
    value: Operand


class Store(NamedTuple):
    pointer: Operand
    value: Operand


class SetField(NamedTuple):
    words: Operand
    place: int
    value: Operand


class If(NamedTuple):
    condition: Operand
    then: "Block"
    otherwise: "Block"


class Repeat(NamedTuple):
    """Repeats until a `Jump` leaves it."""

    body: "Block"
    counter: Variable | None = None  # a cell that each pass adds one to


class Jump(enum.Enum):
    BREAK, CONTINUE = range(2)


class Call(NamedTuple):
    """If the function fails, so does the caller, with the same code."""

    targets: list[Variable]
    function: "Function"
    operands: list[Operand]


class Return(NamedTuple):
    operands: list[Operand]


class Fail(NamedTuple):
    code: Operand  # not 0


Statement: TypeAlias = Let | Write | Store | SetField | If | Repeat | Jump | Call | Return | Fail
Block: TypeAlias = list[Statement]


@dataclass(eq=False)
class Function:
    name: str
    loops: Loops = Loops.SHORT
    inline: bool = False
    exported: bool = False  # other units call it by its name
    fails: bool = False  # its first result is then 0, or the code of a `Fail`
    parameters: list[Variable] = field(default_factory=list)
    results: list[Primitive] = field(default_factory=list)
    cells: list[Variable] = field(default_factory=list)
    body: Block = field(default_factory=list)
    written: list[bool] = field(default_factory=list)  # whether it may store through each parameter

    def declaration(self) -> "Function":
        return replace(self, cells=[], body=[])


def walk(block: Block) -> Iterator[Statement]:
    for statement in block:
        yield statement
        if isinstance(statement, If):
            yield from walk(statement.then + statement.otherwise)
        elif isinstance(statement, Repeat):
            yield from walk(statement.body)


def pruned(block: Block, used: set[Operand]) -> Block:
    """Without the `Let`s that nothing needs. `used` gains what the rest reads."""
    kept: Block = []
    for statement in reversed(block):
        if type(statement) is Let:
            if statement.target not in used and statement.operation not in ("call", "copy", "zero"):
                continue
            used.update(statement.operands)
        elif isinstance(statement, If):
            statement = If(statement.condition, pruned(statement.then, used), pruned(statement.otherwise, used))
            used.add(statement.condition)
        elif isinstance(statement, Repeat):
            statement = statement._replace(body=pruned(statement.body, used))
        elif isinstance(statement, Call | Return):
            used.update(statement.operands)
        elif isinstance(statement, Write):
            used.add(statement.value)
        elif not isinstance(statement, Jump):
            used.update(part for part in statement if isinstance(part, Variable))
        kept.append(statement)
    return kept[::-1]


def written_parameters(function: Function) -> list[bool]:
    """Follow each pointer that is stored through back to those that it may come from."""
    origins: dict[Operand, list[Operand]] = {}
    pending: list[Operand] = []
    for statement in walk(function.body):
        match statement:
            case Let(_, "copy" | "zero", operands):
                pending.append(operands[0])
            case Let(target, _, operands):
                origins[target] = list(operands)
            case Write(cell, value):
                origins.setdefault(cell, []).append(value)
            case Store(pointer, _) | SetField(_, _, pointer):  # what a slot is given, it may change
                pending.append(pointer)
            case Call(targets, callee, given):
                origins.update({target: [o for o in given if o.type == target.type] for target in targets})
                pending += [operand for operand, written in zip(given, callee.written, strict=True) if written]
    found = set()
    while pending:
        if (operand := pending.pop()) not in found and isinstance(operand.type, Pointer):
            found.add(operand)
            pending += origins.get(operand, [])
    return [parameter in found for parameter in function.parameters]
