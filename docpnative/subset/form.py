"""The typed form between Python and a printer: structured statements over numbers and pointers.

Arrays, tuples and objects have been taken apart, Python's meanings spelled out, and each conversion made explicit.
"""

import enum
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import NamedTuple, TypeAlias

LANE_COUNT = 8


class Number(enum.IntEnum):
    """Each converts to those after it. An INT has 64 bits; LANES are `LANE_COUNT` floats side by side."""

    BOOL, INT, FLOAT, LANES = range(4)

    def __str__(self) -> str:
        return self.name.lower()


BOOL, INT, FLOAT, LANES = Number

# What memory may hold, by NumPy's names, and the number that it is read as.
ELEMENTS = {"float64": FLOAT, "int64": INT, "int32": INT, "uint32": INT, "uint8": INT, "bool": BOOL}


class Pointer(NamedTuple):
    """Pointers of different types never reach the same memory."""

    element: str
    to_field: bool = False


Primitive: TypeAlias = Number | Pointer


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
    bits                                a float's bits as an integer, or the reverse
    read                                (cell)
    offset, load                        (pointer, count of elements), (pointer)
    stack                               (constant count): a pointer to memory that lasts for this call
    call                                (address of a C function, *arguments)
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
    code: int  # from 1


Statement: TypeAlias = Let | Write | Store | If | Repeat | Jump | Call | Return | Fail
Block: TypeAlias = list[Statement]


class Loops(enum.Enum):
    """What a function's loops are worth."""

    SHORT = 0  # not SIMD, which would double the time to compile them
    LONG = 1  # SIMD, where that leaves the order of sums and products as it is
    REORDERED = 2  # SIMD, in any order


@dataclass(eq=False)
class Function:
    name: str
    loops: Loops = Loops.SHORT
    inline: bool = False
    fails: bool = False  # its first result is then 0, or the code of a `Fail`
    parameters: list[Variable] = field(default_factory=list)
    results: list[Primitive] = field(default_factory=list)
    cells: list[Variable] = field(default_factory=list)
    body: Block = field(default_factory=list)
    written: list[bool] = field(default_factory=list)  # whether it may store through each parameter


def walk(block: Block) -> Iterator[Statement]:
    for statement in block:
        yield statement
        if isinstance(statement, If):
            yield from walk(statement.then + statement.otherwise)
        elif isinstance(statement, Repeat):
            yield from walk(statement.body)


def written_parameters(function: Function) -> list[bool]:
    """Follow each pointer that is stored through back to those that it may come from."""
    origins: dict[Operand, list[Operand]] = {}
    pending: list[Operand] = []
    for statement in walk(function.body):
        match statement:
            case Let(target, _, operands):
                origins[target] = list(operands)
            case Write(cell, value):
                origins.setdefault(cell, []).append(value)
            case Store(pointer, _):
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
