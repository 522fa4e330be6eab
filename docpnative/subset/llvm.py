"""Print the typed form as LLVM IR, for any target."""

import itertools
import struct
from collections.abc import Iterable

from docpcore.data.native.kinds import BOOL, FLOAT, INT, LANES, Pointer, Primitive
from docpcore.data.native.marks import Loops

from . import form
from .form import LANE_COUNT, Constant, Operand
from .strides import accumulates, is_streaming

_NUMBERS: dict[Primitive, str] = {BOOL: "i1", INT: "i64", FLOAT: "double", LANES: f"<{LANE_COUNT} x double>"}
_STORED = {"float64": "double", "int64": "i64", "int32": "i32", "uint32": "i32", "uint8": "i8", "bool": "i8"}
_STORED["word"] = "i64"
_NARROW = {"i8": 1, "i32": 4}  # in bytes
_POINTERS = [Pointer(element) for element in _STORED]
_ON_INTEGERS = {"add": "add nsw", "sub": "sub nsw", "mul": "mul nsw", "div": "sdiv", "rem": "srem", "shr": "ashr"}
_ON_INTEGERS |= {name: name for name in ("and", "or", "xor", "shl")}
_COMPARISONS = {name: (f"icmp s{name}", f"fcmp o{name}") for name in ("lt", "le", "gt", "ge")}
_COMPARISONS |= {"eq": ("icmp eq", "fcmp oeq"), "ne": ("icmp ne", "fcmp une")}
_CONVERSIONS = {("i1", "i64"): "zext", ("i1", "double"): "uitofp", ("i64", "double"): "sitofp"}
_CONVERSIONS |= {("i64", "ptr"): "inttoptr", ("ptr", "i64"): "ptrtoint"}
_INSTRUCTIONS = {"sqrt", "fabs", "copysign", "floor", "ceil", "trunc", "rint"}  # the rest of math.h is called


# Compile time goes with the size of the code, so LLVM is told where copies of a loop would gain nothing.
_NO_SIMD = '!{!"llvm.loop.isvectorized", i32 1}'
_ONE_REGISTER = '!{!"llvm.loop.interleave.count", i32 1}'  # several only help to hide the latency of a running sum
_MOST_PASTED_STATEMENTS = 40  # a function with no more, and no loop, is always pasted: a call costs as much
_MOST_PASTED_LOOPS = 1  # a function with more is not pasted into its callers, unless it is marked `inline`


def module_text(functions: list[form.Function]) -> str:
    """What is exported follows the C convention, if it has at most one result."""
    declarations: dict[str, None] = {}
    lines = [line for function in functions for line in _Printer(function, declarations).lines()]
    lines += [*declarations, '!0 = !{!"memory"}']
    for i, pointer in enumerate(_POINTERS):  # tells LLVM that a store of one type leaves the others as they were
        lines += [f'!{2 * i + 1} = !{{!"{pointer}", !0}}', f"!{2 * i + 2} = !{{!{2 * i + 1}, !{2 * i + 1}, i64 0}}"]
    return "\n".join(lines)


def _type(kind: Primitive) -> str:
    return _NUMBERS.get(kind, "ptr")


def _name(operand: Operand) -> str:
    if not isinstance(operand, Constant):
        return f"%v{operand.number}"
    return "0x" + struct.pack(">d", operand.value).hex() if operand.type is FLOAT else str(int(operand.value))


def _typed(*operands: Operand) -> str:
    return ", ".join([f"{_type(operand.type)} {_name(operand)}" for operand in operands])


def _results(function: form.Function) -> list[str]:
    return ["i64"] * function.fails + [_type(kind) for kind in function.results]


def _together(types: list[str]) -> str:
    return "void" if not types else types[0] if len(types) == 1 else f"{{{', '.join(types)}}}"


def _access(pointer: Operand) -> tuple[str, str]:
    """The type in memory, and the end of a load or a store."""
    assert isinstance(pointer.type, Pointer)
    stored, tag = _STORED[pointer.type.element], 2 * _POINTERS.index(pointer.type) + 2
    return stored, f"{_typed(pointer)}, align {_NARROW.get(stored, 8)}, !tbaa !{tag}"


class _Printer:
    def __init__(self, function: form.Function, declarations: dict[str, None]) -> None:
        self._function, self._declarations = function, declarations
        self._flags = "contract reassoc nsz" if function.loops is Loops.REORDERED else "contract"
        self._numbers = itertools.count()
        self._start = [f"{_name(cell)} = alloca {_type(cell.type)}" for cell in function.cells]
        self._lines: list[str] = []
        self._targets: dict[form.Jump, str] = {}
        self._label = "start"
        self._failures: list[str] = []  # the code of each, and the block that it comes from

    def lines(self) -> list[str]:
        function = self._function
        self._block(function.body)
        if self._failures:
            self._end("unreachable", "failed")
            self._return([self._temporary(f"phi i64 {', '.join(self._failures)}")])
        head = f"{_together(_results(function))} @{function.name}({_typed(*function.parameters)})"
        statements = list(form.walk(function.body))
        loops = sum(isinstance(statement, form.Repeat) for statement in statements)
        if function.exported or (loops > _MOST_PASTED_LOOPS and not function.inline):
            pasting = "noinline"
        else:
            pasting = "alwaysinline" * (function.inline or (not loops and len(statements) <= _MOST_PASTED_STATEMENTS))
        head = f"define {'internal ' * (not function.exported)}{head} nounwind {pasting} {{"
        return [head, "start:", *self._start, *self._lines, "unreachable", "}"]

    def _labels(self, count: int) -> list[str]:
        return [f"b{next(self._numbers)}" for _ in range(count)]

    def _temporary(self, instruction: str) -> str:
        name = f"%t{next(self._numbers)}"
        self._lines.append(f"{name} = {instruction}")
        return name

    def _end(self, instruction: str, following: str | None = None) -> None:
        """End a basic block, and begin the next, which may be one that nothing reaches."""
        self._label = following or self._labels(1)[0]
        self._lines += [instruction, f"{self._label}:"]

    def _block(self, block: form.Block) -> None:
        for statement in block:
            match statement:
                case form.Let(target, "stack", (count,)):
                    assert isinstance(target.type, Pointer)
                    self._start.append(f"{_name(target)} = alloca {_STORED[target.type.element]}, {_typed(count)}")
                case form.Let(_, "copy" | "zero" as operation, operands):
                    self._fill(operation, operands)
                case form.Let(target, operation, operands):
                    instruction = self._instruction(target.type, operation, operands)
                    self._lines.append(f"{_name(target)} = {instruction}")
                case form.Write(cell, value):
                    self._lines.append(f"store {_typed(value)}, ptr {_name(cell)}")
                case form.Store(pointer, value):
                    self._store(pointer, value)
                case form.SetField(words, place, value):
                    text = (
                        f"i64 {self._temporary(f'zext {_typed(value)} to i64')}"
                        if value.type is BOOL
                        else _typed(value)
                    )
                    self._lines.append(f"store {text}, {self._field(words, place)}")
                case form.If():
                    self._branch(statement)
                case form.Repeat():
                    self._loop(statement)
                case form.Jump():
                    self._end(f"br label %{self._targets[statement]}")
                case form.Call():
                    self._call(statement)
                case form.Return(results):
                    self._return(["0"] * self._function.fails + [_name(result) for result in results])
                case form.Fail(code):
                    self._fail(_name(code))

    def _branch(self, branch: form.If) -> None:
        *sides, after = self._labels(3)
        yes, no = (label if block else after for label, block in zip(sides, branch[1:], strict=True))
        instruction = f"br {_typed(branch.condition)}, label %{yes}, label %{no}"
        for label, block in zip(sides, branch[1:], strict=True):
            if block:
                self._end(instruction, label)
                self._block(block)
                instruction = f"br label %{after}"
        self._end(instruction, after)

    def _fail(self, code: str, condition: str = "true") -> None:
        self._failures.append(f"[{code}, %{self._label}]")
        (after,) = self._labels(1)
        self._end(f"br i1 {condition}, label %failed, label %{after}", after)

    def _field(self, words: Operand, place: int) -> str:
        """The end of a load or a store."""
        pointer = self._temporary(f"getelementptr inbounds i64, {_typed(words)}, i64 {place}")
        return f"ptr {pointer}, align 8, !tbaa !{2 * len(_POINTERS)}"

    def _fill(self, operation: str, operands: tuple[Operand, ...]) -> None:
        size = self._temporary(f"mul {_typed(operands[-1])}, {_NARROW.get(_access(operands[0])[0], 8)}")
        name, source = ("memmove.p0.p0", _typed(operands[1])) if operation == "copy" else ("memset.p0", "i8 0")
        self._declarations[f"declare void @llvm.{name}.i64(ptr, {source.split()[0]}, i64, i1)"] = None
        self._lines.append(f"call void @llvm.{name}.i64({_typed(operands[0])}, {source}, i64 {size}, i1 false)")

    def _loop(self, loop: form.Repeat) -> None:
        outer, (top, again, after) = self._targets, self._labels(3)
        self._targets = {form.Jump.CONTINUE: again, form.Jump.BREAK: after}
        self._end(f"br label %{top}", top)
        self._block(loop.body)
        self._end(f"br label %{again}", again)
        uses_simd = self._function.loops.has_simd and is_streaming(loop)
        hints = [_NO_SIMD] if not uses_simd else [] if accumulates(loop) else [_ONE_REGISTER]
        node = f"!{2 * len(_POINTERS) + 1 + len(self._declarations)}"
        self._declarations[f"{node} = distinct !{{{', '.join([node, *hints])}}}"] = None
        self._end(f"br label %{top}, !llvm.loop {node}", after)
        self._targets = outer

    def _return(self, names: Iterable[str]) -> None:
        types = _results(self._function)
        together, value = _together(types), "undef" if types else ""
        for i, (kind, name) in enumerate(zip(types, names, strict=False)):
            value = self._temporary(f"insertvalue {together} {value}, {kind} {name}, {i}") if types[1:] else name
        self._end(f"ret {together} {value}")

    def _call(self, call: form.Call) -> None:
        types = _results(call.function)
        together, code = _together(types), f"%t{next(self._numbers)}"
        names = [code] * call.function.fails + [_name(target) for target in call.targets]
        instruction = f"call {together} @{call.function.name}({_typed(*call.operands)})"
        if len(names) > 1:
            result = self._temporary(instruction)
            self._lines += [f"{name} = extractvalue {together} {result}, {i}" for i, name in enumerate(names)]
        else:
            self._lines.append(" = ".join([*names, instruction]))
        if call.function.fails:
            self._fail(code, self._temporary(f"icmp ne i64 {code}, 0"))
        if not call.function.body:
            parameters = ", ".join(_type(parameter.type) for parameter in call.function.parameters)
            self._declarations[f"declare {together} @{call.function.name}({parameters}) nounwind"] = None

    def _store(self, pointer: Operand, value: Operand) -> None:
        (stored, place), text = _access(pointer), _typed(value)
        if stored in _NARROW:
            text = f"{stored} " + self._temporary(f"{'zext' if value.type is BOOL else 'trunc'} {text} to {stored}")
        self._lines.append(f"store {text}, {place}")

    def _load(self, kind: Primitive, pointer: Operand) -> str:
        stored, place = _access(pointer)
        if stored not in _NARROW:
            return f"load {_type(kind)}, {place}"
        narrow = f"{stored} " + self._temporary(f"load {stored}, {place}")
        if kind is BOOL:
            return f"icmp ne {narrow}, 0"
        return f"{'sext' if pointer.type == Pointer('int32') else 'zext'} {narrow} to i64"

    def _external(self, result: str, name: str, operands: tuple[Operand, ...]) -> str:
        types = ", ".join(_type(operand.type) for operand in operands)
        self._declarations[f"declare {result} @{name}({types}) nounwind willreturn memory(none)"] = None
        return f"call {result} @{name}({_typed(*operands)})"

    def _instruction(self, kind: Primitive, operation: str, operands: tuple[Operand, ...]) -> str:
        if operation.startswith("symbol."):
            self._declarations[f"declare void @{operation.removeprefix('symbol.')}()"] = None
            return f"ptrtoint ptr @{operation.removeprefix('symbol.')} to i64"
        result, first = _type(kind), operands[0]
        match operation:
            case "field":
                load = f"load {'i64' if kind is BOOL else result}, {self._field(first, int(_name(operands[1])))}"
                return f"icmp ne i64 {self._temporary(load)}, 0" if kind is BOOL else load
            case "read":
                return f"load {result}, ptr {_name(first)}"
            case "load":
                return self._load(kind, first)
            case "offset":
                return f"getelementptr inbounds {_access(first)[0]}, {_typed(*operands)}"
            case "select":
                return f"select {_typed(*operands)}"
            case "neg":
                return f"sub nsw i64 0, {_name(first)}" if kind is INT else f"fneg {self._flags} {_typed(first)}"
            case "sum":
                name = f"@llvm.vector.reduce.fadd.v{LANE_COUNT}f64"
                self._declarations[f"declare double {name}(double, {_type(LANES)})"] = None
                return f"call reassoc double {name}(double -0.0, {_typed(first)})"
            case "bits":
                return f"bitcast {_typed(first)} to {result}"
            case "convert" if kind is LANES:
                single = self._temporary(f"insertelement {result} poison, {_typed(first)}, i32 0")
                return f"shufflevector {result} {single}, {result} poison, <{LANE_COUNT} x i32> zeroinitializer"
            case "convert" if first.type is FLOAT:
                return self._external(result, "llvm.fptosi.sat.i64.f64", operands)
            case "convert":
                return f"{_CONVERSIONS[_type(first.type), result]} {_typed(first)} to {result}"
            case "call":
                address = self._temporary(f"inttoptr {_typed(first)} to ptr")
                return f"call {result} {address}({_typed(*operands[1:])})"
        if operation.startswith("math."):
            name = operation.removeprefix("math.")
            return self._external(result, f"llvm.{name}.f64" if name in _INSTRUCTIONS else name, operands)
        on_floats = first.type in (FLOAT, LANES)
        if operation in _COMPARISONS:
            instruction = _COMPARISONS[operation][on_floats]
        else:
            instruction = f"f{operation} {self._flags}" if on_floats else _ON_INTEGERS[operation]
        return f"{instruction} {_typed(first)}, {_name(operands[1])}"
