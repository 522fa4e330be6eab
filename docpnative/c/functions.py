"""Print the typed form as C99."""

from collections import defaultdict
from collections.abc import Iterable

from docpcore.data.native.kinds import BOOL, FLOAT, INT, LANES, Pointer, Primitive
from docpcore.data.native.marks import Loops

from ..subset import form
from ..subset.form import Constant, Operand, Variable
from .text import ELEMENT_TYPES, LONGEST_EXPRESSION, literal

_NUMBERS = {BOOL: "int", INT: "int64_t", FLOAT: "double", LANES: "lanes"}
_INFIX = {"add": "+", "sub": "-", "mul": "*", "div": "/", "rem": "%", "and": "&", "or": "|", "xor": "^"}
_INFIX |= {"lt": "<", "le": "<=", "gt": ">", "ge": ">=", "eq": "==", "ne": "!=", "offset": "+"}
_IN_ORDER = ("read", "load", "field", "call")  # their value depends on when they run

Path = tuple[tuple[int, bool], ...]  # the blocks around a statement, each with whether it is the body of a loop


def function_text(function: form.Function, prefix: str) -> str:
    """A lone result is returned. Otherwise results go through pointers, and the code of a failure is returned.

    An address of code is a number for `prefix`_call, or for `prefix`_loop if the code is a generated loop.
    """
    return _CFunction(function, prefix).text()


def _declared(kind: Primitive, name: str) -> str:
    return f"{ELEMENT_TYPES[kind.element]} *{name}" if isinstance(kind, Pointer) else f"{_NUMBERS[kind]} {name}"


def _zeroed(variable: Variable) -> str:
    return f"{_declared(variable.type, f'v{variable.number}')} = {'{{0}}' if variable.type is LANES else '0'};"


def _returns_value(function: form.Function) -> bool:
    return len(function.results) == 1 and not function.fails


def _operands(statement: form.Statement) -> Iterable[Operand]:
    if isinstance(statement, form.Let | form.Call | form.Return):
        return statement.operands
    if isinstance(statement, form.Write):
        return [statement.value]
    if isinstance(statement, form.Repeat | form.Jump):
        return []
    return [part for part in statement if isinstance(part, Variable)]


def _from_word(kind: Primitive, word: str) -> str:
    if isinstance(kind, Pointer):
        return f"POINTER({ELEMENT_TYPES[kind.element]}, {word})"
    return f"from_bits({word})" if kind is FLOAT else f"({word} != 0)" if kind is BOOL else word


def _to_word(kind: Primitive, value: str) -> str:
    return f"ADDRESS({value})" if isinstance(kind, Pointer) else f"to_bits({value})" if kind is FLOAT else value


class _CFunction:
    def __init__(self, function: form.Function, prefix: str) -> None:
        self._function, self._prefix = function, prefix
        self._uses: dict[Operand, list[Path]] = defaultdict(list)
        self._find_uses(function.body, ())
        self._pasted: dict[Operand, str] = {}  # the expressions that are written where they are used
        self._of_host: set[Operand] = set()
        self._top = [_zeroed(cell) for cell in function.cells]
        self._top += [f"(void)v{own.number};" for own in function.parameters + function.cells if not self._uses[own]]
        self._lines: list[str] = []
        self._path: Path = ()

    def _find_uses(self, block: form.Block, path: Path) -> None:
        for statement in block:
            for operand in _operands(statement):
                self._uses[operand].append(path)
            if isinstance(statement, form.If):
                for side in (statement.then, statement.otherwise):
                    self._find_uses(side, (*path, (id(side), False)))
            elif isinstance(statement, form.Repeat):
                self._find_uses(statement.body, (*path, (id(statement.body), True)))

    def text(self) -> str:
        function = self._function
        self._statements(function.body)
        parameters = [_declared(own.type, f"v{own.number}") for own in function.parameters]
        if _returns_value(function):
            head = _declared(function.results[0], function.name)
        else:
            head = f"{'int64_t' if function.fails else 'void'} {function.name}"
            parameters += [_declared(kind, f"*result{i}") for i, kind in enumerate(function.results)]
        marks = "REORDERED " * (function.loops is Loops.REORDERED) + ("HELPER " if function.inline else "static ")
        top = [f"    {line}" for line in self._top]
        return "\n".join([f"{marks}{head}({', '.join(parameters) or 'void'}) {{", *top, *self._lines, "}"])

    def _add(self, line: str) -> None:
        self._lines.append("    " * (1 + len(self._path)) + line)

    def _name(self, operand: Operand) -> str:
        if isinstance(operand, Constant):
            return literal(float(operand.value) if operand.type is FLOAT else int(operand.value))
        return self._pasted.get(operand) or f"v{operand.number}"

    def _is_local(self, variable: Variable) -> bool:
        """Python's names outlive their block, and C's do not."""
        return all(path[: len(self._path)] == self._path for path in self._uses[variable])

    def _define(self, target: Variable, value: str, may_move: bool) -> None:
        uses, name = self._uses[target], f"v{target.number}"
        if not uses:
            self._add(f"(void){value};")
        elif not self._is_local(target):
            self._top.append(_zeroed(target))
            self._add(f"{name} = {value};")
        elif may_move and len(uses) == 1 and not any(is_loop for _, is_loop in uses[0][len(self._path) :]):
            self._pasted[target] = value
        else:
            self._add(f"{_declared(target.type, name)} = {value};")

    def _nested(self, head: str, block: form.Block, is_loop: bool = False) -> None:
        self._add(f"{head} {{")
        self._path = (*self._path, (id(block), is_loop))
        self._statements(block)
        self._path = self._path[:-1]
        self._add("}")

    def _statements(self, block: form.Block) -> None:
        name = self._name
        for statement in block:
            match statement:
                case form.Let():
                    self._let(*statement)
                case form.Write(cell, value):
                    self._add(f"{name(cell)} = {name(value)};")
                case form.Store(pointer, value) if value.type is LANES:
                    self._add(f"lanes_store({name(pointer)}, {name(value)});")
                case form.Store(pointer, value):
                    assert isinstance(pointer.type, Pointer)
                    narrowed = f"({ELEMENT_TYPES[pointer.type.element]})" * (value.type is not FLOAT)
                    self._add(f"*{name(pointer)} = {narrowed}{name(value)};")
                case form.SetField(words, place, value):
                    self._add(f"{name(words)}[{place}] = {_to_word(value.type, name(value))};")
                case form.If(condition, [], otherwise):
                    self._nested(f"if (!{name(condition)})", otherwise)
                case form.If(condition, then, otherwise):
                    test = name(condition)
                    self._nested(f"if {test}" if test[0] == "(" else f"if ({test})", then)
                    if otherwise:
                        self._nested("else", otherwise)
                case form.Repeat(body):
                    self._nested("for (;;)", body, is_loop=True)
                case form.Jump():
                    self._add(f"{statement.name.lower()};")
                case form.Call():
                    self._call(statement)
                case form.Return([result]) if _returns_value(self._function):
                    self._add(f"return {name(result)};")
                case form.Return(results):
                    for i, result in enumerate(results):
                        self._add(f"*result{i} = {name(result)};")
                    self._add("return 0;" if self._function.fails else "return;")
                case form.Fail(code):
                    self._add(f"return {name(code)};")

    def _call(self, call: form.Call) -> None:
        function, arguments = call.function, list(map(self._name, call.operands))
        if _returns_value(function):
            return self._define(call.targets[0], f"{function.name}({', '.join(arguments)})", False)
        for target in call.targets:
            (self._add if self._is_local(target) else self._top.append)(_zeroed(target))
        text = f"{function.name}({', '.join(arguments + [f'&v{target.number}' for target in call.targets])})"
        self._add(f"{{ int64_t failure = {text}; if (failure) return failure; }}" if function.fails else f"{text};")

    def _let(self, target: Variable, operation: str, operands: tuple[Operand, ...]) -> None:
        names = list(map(self._name, operands))
        if operation == "stack":
            assert isinstance(target.type, Pointer)
            self._top.append(f"{ELEMENT_TYPES[target.type.element]} v{target.number}[{names[0]}] = {{0}};")
        elif operation in ("copy", "zero"):
            assert isinstance(operands[0].type, Pointer)
            call = f"memmove({names[0]}, {names[1]}" if operation == "copy" else f"memset({names[0]}, 0"
            self._add(f"{call}, (size_t){names[-1]} * sizeof({ELEMENT_TYPES[operands[0].type.element]}));")
        elif operation.startswith("symbol."):
            self._of_host.add(target)
        elif operation == "call" and operands[0] in self._of_host:  # there is no clock and no Python: all results are 0
            self._add(f"memset({names[1]}, 0, sizeof {names[1]});")
            self._define(target, "0", False)
        else:
            value = self._expression(target.type, operation, operands, names)
            self._define(target, value, operation not in _IN_ORDER and len(value) <= LONGEST_EXPRESSION)

    def _expression(self, kind: Primitive, operation: str, operands: tuple[Operand, ...], names: list[str]) -> str:
        """It may follow any operator; if it begins with a bracket, that encloses it all."""
        first, given = names[0], operands[0].type
        match operation:
            case "read":
                return first
            case "select":
                return f"({first} ? {names[1]} : {names[2]})"
            case _ if LANES in (kind, given):
                return f"lanes_{operation}({', '.join(names)})"
            case "field":
                return _from_word(kind, f"{first}[{names[1]}]")
            case "load":
                return f"(*{first} != 0)" if kind is BOOL else f"*{first}"
            case "neg":
                return f"(-{first})"
            case "bits":
                return f"{'to_bits' if kind is INT else 'from_bits'}({first})"
            case "convert" if isinstance(kind, Pointer) or isinstance(given, Pointer):
                return _from_word(kind, _to_word(given, first))
            case "convert":
                return f"to_integer({first})" if given is FLOAT else f"(({_NUMBERS[kind]}){first})"  # type: ignore[index]
            case "shl":
                return f"((int64_t)((uint64_t){first} << {names[1]}))"
            case "shr":
                return f"((int64_t){first} >> {names[1]})"
            case "call":
                return f"{self._prefix}_{'loop' if kind is FLOAT else 'call'}({', '.join(names)})"
        if operation.startswith("math."):
            return f"{operation.removeprefix('math.')}({', '.join(names)})"
        if operation == "xor" and kind is BOOL and names[1] == "1":
            return f"(!{first})"
        return f"({first} {_INFIX[operation]} {names[1]})"
