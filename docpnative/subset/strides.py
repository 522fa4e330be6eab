"""Which loops run along their arrays, entry by entry. SIMD pays in those, and only costs compile time in others."""

from . import form
from .form import Operand


def is_streaming(loop: form.Repeat) -> bool:
    """An innermost loop with a counter, in which each address stays put or moves on by one entry."""
    statements = list(form.walk(loop.body))
    if loop.counter is None or any(isinstance(statement, form.Repeat) for statement in statements):
        return False
    # How much a variable grows from one pass to the next; None if that is not known. What is absent stays put.
    growth: dict[Operand, int | None] = {s.cell: None for s in statements if isinstance(s, form.Write)}
    growth[loop.counter] = 1
    for statement in statements:
        match statement:
            case form.Let(target, operation, operands):
                growths = [growth.get(operand, 0) for operand in operands]
                growth[target] = _growth(operation, growths)
                if operation == "offset" and growth[target] not in (0, 1):
                    return False
            case form.Write(cell, value) if cell is not loop.counter:
                growth[cell] = growth.get(value, 0) or None  # for the reads that follow
            case form.Call(_, function, _) if not function.body:
                return False
            case form.Call(targets, _, _):
                growth |= dict.fromkeys(targets)
    return True


def accumulates(loop: form.Repeat) -> bool:
    """Whether a pass reads a cell, other than the counter, that the pass before wrote."""
    read, written = set[Operand](), set[Operand]()
    for statement in form.walk(loop.body):
        if isinstance(statement, form.Write):
            written.add(statement.cell)
        elif isinstance(statement, form.Let) and statement.operation == "read":
            read |= set(statement.operands) - written
    return bool(read & written - {loop.counter})


def _growth(operation: str, growths: list[int | None]) -> int | None:
    match operation, growths:
        case "read", [only]:
            return only
        case "add" | "offset", [int(left), int(right)]:
            return left + right
        case "sub", [int(left), int(right)]:
            return left - right
    return 0 if all(growth == 0 for growth in growths) else None
