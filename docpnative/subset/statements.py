"""Translate a function, and those that it calls."""

import ast
import collections
import functools
import re
from collections.abc import Callable
from types import FunctionType

from docpcore.data.native.kinds import (
    INT,
    NUMBERS,
    ArrayOf,
    Instance,
    Outside,
    TupleOf,
    Type,
    join,
    primitives,
    refusal,
)  # fmt: skip
from docpcore.data.native.marks import Loops, Mark

from .. import cache, sources
from . import form, memory, numbers
from .builder import NOTHING, ONE, ZERO, Builder, Bundle, Value, assemble, flatten
from .expressions import Expressions, Named, quoted
from .form import Constant, Operand
from .signatures import compiled_types, method_types, result_type

_RESULT = "return"  # its type is found as a variable's is
_ANNOTATIONS = {cls.__name__: kind for cls, kind in NUMBERS.items()}

Link = Callable[[Mark, tuple[Type, ...]], tuple[form.Function, Type]]


class Translation:
    """Functions, each for the types that it is called with, callees first. `link` gives a kernel of another unit.

    `errors` has the exception for each code of failure, and `in_python` the function for each number of a callback.
    """

    def __init__(self, checked: bool, link: Link | None = None) -> None:
        self.checked, self._link = checked, link
        self.functions: list[form.Function] = []
        self.errors: dict[int, tuple[type, str]] = {}
        self.in_python: dict[int, tuple[str, str]] = {}
        self._done: dict[object, tuple[form.Function, Type]] = {}
        self._active: set[FunctionType] = set()

    def call(self, b: Builder, mark: Mark, arguments: list[Value]) -> Value:
        """A kernel's arguments take the types of its annotations. So do another function's numbers."""
        if mark.in_python:
            return self.call_back(b, mark.function, arguments)
        given = tuple(value.type for value in arguments)
        if mark.declared:
            types = compiled_types(mark, given)
        else:
            names = [getattr(parameter.annotation, "id", "") for parameter in _parameters(_definition(mark.function))]
            types, mark = (
                tuple(map(_ANNOTATIONS.get, names, given)),
                mark._replace(loops=mark.loops or b.function.loops),
            )
        values = list(map(b.convert, arguments, types))
        # SIMD needs LLVM's whole pipeline, which the caller's unit is spared.
        is_apart = mark.declared or (mark.loops is Loops.REORDERED and not b.function.loops.has_simd)
        if is_apart and self._link and (mark, types) not in self._done:
            self._done[mark, types] = self._link(mark, types)
        return b.call(*self.translate(mark, types), values)

    def call_back(self, b: Builder, function: FunctionType, arguments: list[Value]) -> Value:
        (parameters, result), name = method_types(function), (function.__module__, function.__qualname__)
        self.in_python[-_number(name)] = name
        receivers = len(arguments) - len(parameters)
        given = [*arguments[:receivers], *map(b.convert, arguments[receivers:], parameters.values())]
        address = b.let(INT, "symbol.docp_call_python")
        return memory.call_through_words(b, address, [Constant(INT, -_number(name)), *given], result)

    def translate(self, mark: Mark, types: tuple[Type, ...]) -> tuple[form.Function, Type]:
        """The function, and the type of its result."""
        if (mark, types) not in self._done:
            if mark.function in self._active:
                raise Outside(f"`{mark.function.__name__}` calls itself")
            self._active.add(mark.function)
            # A variable has the type that holds all its values. A pass that widens one is done again.
            known = {} if (declared := result_type(mark)) is None else {_RESULT: declared}
            while (body := _Body(self, mark, types, known)).widened:
                pass
            function = body.b.function
            function.name += f"_{len(self.functions)}"
            function.results = primitives(result := known.get(_RESULT, NOTHING.type))
            function.body = form.pruned(function.body, set())
            function.written = form.written_parameters(function)
            self.functions.append(function)
            self._done[mark, types] = function, result
            self._active.remove(mark.function)
        return self._done[mark, types]

    def failure(self, error: type, message: str) -> int:
        self.errors[code := _number((error, message))] = error, message
        return code


def _number(thing: object) -> int:
    """Positive, and the same in every unit."""
    return int(cache.digest(thing)[:12], 16) + 1


@functools.lru_cache(maxsize=64)
def _definitions(source: bytes) -> dict[tuple[str, int], ast.FunctionDef]:
    """By name and first line."""
    return {
        (node.name, min([node.lineno, *(line.lineno for line in node.decorator_list)])): node
        for node in _statements(ast.parse(source))
        if isinstance(node, ast.FunctionDef)
    }


def _statements(node: ast.AST) -> list[ast.AST]:
    """All within it. `ast.walk` would take ten times as long, in the expressions."""
    found = [node]
    for outer in found:
        for part in ("body", "orelse", "handlers", "finalbody", "cases"):
            found += getattr(outer, part, ())
    return found


def _assigned(node: ast.FunctionDef) -> list[str]:
    """A name for each assignment."""
    targets: list[ast.AST] = []
    for statement in _statements(node):
        targets += [statement.target] if hasattr(statement, "target") else getattr(statement, "targets", ())
    for target in targets:
        targets += getattr(target, "elts", ())
    return [target.id for target in targets if isinstance(target, ast.Name)]


def _definition(function: FunctionType) -> ast.FunctionDef:
    code = function.__code__
    node = _definitions(sources.file_content(code.co_filename)).get((code.co_name, code.co_firstlineno))
    if node is None or node.args.vararg or node.args.kwarg:
        raise refusal(code.co_filename, code.co_firstlineno, "a function must be a `def` without * or ** arguments")
    return node


def _parameters(node: ast.FunctionDef) -> list[ast.arg]:
    return node.args.posonlyargs + node.args.args + node.args.kwonlyargs


class _Body(Expressions):
    """One pass over a function."""

    def __init__(self, translation: Translation, mark: Mark, types: tuple[Type, ...], known: dict[str, Type]) -> None:
        node = _definition(mark.function)
        symbol = re.sub(r"\W", "_", node.name, flags=re.ASCII)
        function = form.Function(symbol, mark.loops or Loops.SHORT, mark.inline)
        super().__init__(mark.function, Builder(function, self._failure, translation.checked))
        self._translation, self._types, self._line, self.widened = translation, known, node.lineno, False
        names = [parameter.arg for parameter in _parameters(node)]
        self._assignments = collections.Counter(names + _assigned(node))
        self._fixed: dict[str, Value] = {}  # the names that one statement assigns
        self._cells: dict[str, list[form.Variable]] = {}  # the others
        self._set: frozenset[str] | None = frozenset()  # the names assigned on every path; None where no path leads
        self._breaks: list[frozenset[str] | None] = []  # the same, at each exit of the innermost loop
        for name, kind in zip(names, types, strict=True):
            function.parameters += (variables := self.b.variables(kind))
            self._bind(name, assemble(kind, iter(variables)))
        self._block([*node.body, ast.Return(None, lineno=node.end_lineno or node.lineno)])

    def _failure(self, error: type, message: str) -> int:
        return self._translation.failure(error, f"{message} ({self.source.__module__}, line {self._line})")

    def call_translated(self, mark: Mark, arguments: list[Value]) -> Value:
        return self._translation.call(self.b, mark, arguments)

    def local(self, name: str) -> Value | None:
        if name not in self._assignments:
            return None
        if name not in (self._set or ()):
            raise Outside(f"`{name}` may have no value yet")
        return self._fixed.get(name) or self.b.read(self._types[name], self._cells[name])

    def _widen(self, name: str, kind: Type) -> Type:
        before = self._types.setdefault(name, kind)
        self._types[name] = join(before, kind)
        if self._types[name] != before:
            self.widened = True
        return self._types[name]

    def _bind(self, name: str, value: Value) -> None:
        self._set = (self._set or frozenset()) | {name}
        if self._assignments[name] == 1:
            self._fixed[name] = value
        elif name != "_":
            kind = self._widen(name, value.type)
            if name not in self._cells:
                self._cells[name] = self.b.cells(kind)
            self.b.write(kind, self._cells[name], value)
        else:  # it takes values of any type, and cannot be read
            self._set -= {name}

    def _block(self, nodes: list[ast.stmt]) -> None:
        for node in nodes:
            if self._set is not None:
                self._line = node.lineno
                try:
                    self._statement(node)
                except Outside as reason:
                    raise refusal(self.source.__code__.co_filename, node.lineno, reason) from None

    def _statement(self, node: ast.stmt) -> None:
        b = self.b
        match node:
            case ast.Assign(targets, source):
                value = self.value(source)
                for target in targets:
                    self._assign(target, value)
            case ast.AnnAssign(target, annotation, ast.expr() as source):
                value = self.value(source)
                self._assign(target, b.convert(value, _ANNOTATIONS.get(getattr(annotation, "id", ""), value.type)))
            case ast.AugAssign(ast.Subscript() as target, operator, source):
                place = self._place(target)
                memory.store(b, place, numbers.binary(b, operator, memory.load(b, place), self.value(source)))
            case ast.AugAssign(ast.Attribute(owner, name), operator, source):
                whole = self.value(owner)
                before = self._field(whole, name)[1]
                self._set_field(whole, name, numbers.binary(b, operator, before, self.value(source)))
            case ast.AugAssign(target, operator, source):
                self._assign(target, numbers.binary(b, operator, self.value(target), self.value(source)))
            case ast.If(test, then, otherwise):
                self._if(self.condition(test), then, otherwise)
            case ast.For(target, over, body, []):
                self._for(target, over, body)
            case ast.While(test, body, []):
                with b.within([]) as block:
                    more = self.condition(test)
                    endless = isinstance(more, Constant) and bool(more.value)
                    if not endless:
                        b.emit(form.If(more, [], [form.Jump.BREAK]))
                    self._loop_body(body, None if endless else self._set)
                b.emit(form.Repeat(block))
            case ast.Break():
                self._breaks.append(self._set)
                self._leave(form.Jump.BREAK)
            case ast.Continue():
                self._leave(form.Jump.CONTINUE)
            case ast.Return(result):
                value = self.value(result) if result else NOTHING
                self._leave(form.Return(flatten(b.convert(value, self._widen(_RESULT, value.type)))))
            case ast.Raise(ast.Call(cls, [ast.Constant(str(message))], []), None):
                error = self.meaning(cls)
                if not (
                    isinstance(error, Named) and isinstance(error.thing, type) and issubclass(error.thing, Exception)
                ):
                    raise Outside(f"{quoted(cls)} is not an exception class")
                b.fail(error.thing, message)
                self._set = None
            case ast.Pass() | ast.Expr(ast.Constant(str())):
                pass
            case ast.Expr(expression):
                self.value(expression)
            case _:
                raise Outside(f"{quoted(node)} is not in the subset{', with `else`' * hasattr(node, 'orelse')}")

    def _leave(self, statement: form.Statement) -> None:
        self.b.emit(statement)
        self._set = None

    def _assign(self, target: ast.expr, value: Value) -> None:
        match target:
            case ast.Name(name):
                self._bind(name, value)
            case ast.Subscript():
                memory.store(self.b, self._place(target), value)
            case ast.Attribute(owner, name):
                self._set_field(self.value(owner), name, value)
            case ast.Tuple(targets) if isinstance(value, Bundle) and isinstance(value.type, TupleOf):
                if len(targets) != len(value.parts):
                    raise Outside(f"{value.type} does not have {len(targets)} items")
                for each, item in zip(targets, value.parts, strict=True):
                    self._assign(each, item)
            case _:
                raise Outside(f"{value.type} cannot be assigned to {quoted(target)}")

    def _place(self, target: ast.Subscript) -> Value:
        whole = self.value(target.value)
        if not (isinstance(whole, Bundle) and isinstance(whole.type, ArrayOf)):
            raise Outside(f"the items of {whole.type} cannot be assigned")
        return memory.locate(self.b, whole, self.indices(target.slice))

    def _field(self, owner: Value, name: str) -> tuple[int, Value]:
        """The word and the value of a field that may be assigned."""
        if isinstance(owner.type, Instance) and (field := owner.type.cls.native_fields.get(name)) and field.variable:
            before = self.attribute(owner, name)  # in checked code, this refuses None
            assert not isinstance(before, Named)
            return field.first, before
        raise Outside(
            f"`{name}` is not a number field of a Shared class, or is Final, so compiled code cannot assign it"
        )

    def _set_field(self, owner: Value, name: str, value: Value) -> None:
        first, before = self._field(owner, name)
        memory.write_words(self.b, flatten(owner)[0], first, self.b.convert(value, before.type))

    def _if(self, condition: Operand, then: list[ast.stmt], otherwise: list[ast.stmt]) -> None:
        if isinstance(condition, Constant):
            return self._block(then if condition.value else otherwise)
        before, blocks, ends = self._set, [], []
        for nodes in (then, otherwise):
            self._set = before
            with self.b.within([]) as block:
                self._block(nodes)
            blocks.append(block)
            ends.append(self._set)
        self.b.emit(form.If(condition, *blocks))
        self._set = _meet(ends)

    def _for(self, target: ast.expr, over: ast.expr, body: list[ast.stmt]) -> None:
        before, whole = self._set, None
        if isinstance(over, ast.Call) and self.meaning(over.func) == Named(range):
            ends = numbers.common(self.b, INT, INT, *map(self.value, over.args))[1]
            if over.keywords or not 1 <= len(ends) <= 3 or ends[2:] == [ZERO]:
                raise Outside(f"{quoted(over)} is not a valid range")
            start, stop, step = (ZERO, ends[0], ONE) if len(ends) == 1 else (*ends, ONE)[:3]
        else:
            whole = self.value(over)
            start, stop, step = ZERO, memory.length(whole), ONE
        with self.b.counting(start, stop, step) as index:
            self._assign(target, index if whole is None else self.subscript(whole, [index]))
            self._loop_body(body, before)

    def _loop_body(self, body: list[ast.stmt], at_the_test: frozenset[str] | None) -> None:
        outer, self._breaks = self._breaks, [at_the_test]
        self._block(body)
        self._set, self._breaks = _meet(self._breaks), outer


def _meet(ends: list[frozenset[str] | None]) -> frozenset[str] | None:
    reached = [names for names in ends if names is not None]
    return frozenset.intersection(*reached) if reached else None
