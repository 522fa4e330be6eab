"""The files of an export: the printed solver, and templates for the thin layer in the user's names."""

import math
import os
import re
from importlib import resources
from pathlib import Path
from typing import Any, NamedTuple

from docpcore import ConfigurationError, Problem, Solver
from docpcore.tool import working

from ..control import Controller
from .folder import write_folder
from .names import checked_prefix, identifiers, in_comment
from .stepper import BAD_INPUT, STATUS_NUMBERS, Stepper

_EDITABLE = ("example.c", "CMakeLists.txt", "README.md")
_LARGEST_WORKSPACE = 2**31  # bytes: the tables that fill it have 32 bits, and linkers place no larger object


class Export(NamedTuple):
    """Where the files are, and the size of the workspace that the C code needs."""

    folder: Path
    files: tuple[str, ...]
    workspace_bytes: int


def export_c(
    solver_or_controller: Solver | Controller, folder: str | os.PathLike[str], *, name: str = "docp"
) -> Export:
    """Write C99 that solves the problem, or takes a control step, with libm alone. docs/export.md is the guide.

    `name` begins each C name and file name. The solver or controller is left as it is.
    """
    prefix, controller = checked_prefix(name), solver_or_controller
    if isinstance(controller, Solver):
        controller = Controller.from_solver(controller)
    if not isinstance(controller, Controller):
        hint = " Give it Solver(problem)." * isinstance(controller, Problem)
        raise ConfigurationError(f"export_c takes a Solver or a Controller, not {controller!r:.80}.{hint}")
    if not isinstance(folder, str | os.PathLike) or folder == "":
        raise ConfigurationError(f"export_c needs the path of a folder, not {folder!r:.80}.")
    with working("Printing the solver as C"):
        stepper = Stepper(controller)
        source = stepper.solver.print_c(_entries(stepper), prefix)
    if source.size >= _LARGEST_WORKSPACE:
        raise ConfigurationError(f"Cannot export: the workspace would be {source.size / 1e9:.1f} GB. Use fewer stages.")
    fields = _problem_fields(controller, prefix) | {
        "members": "\n".join(f"    {member}" for member in source.members),
        "bytes": source.size,
        "filling": source.filling,
        "entries": "\n".join(f"#define DO_{key.upper()} {at}, {own}" for key, (at, own) in source.entries.items()),
    }
    include = f'#include "{prefix}_internal.h"'
    texts = {
        f"{prefix}_solver.h": _filled("solver.h", fields),
        f"{prefix}_solver.c": _filled("solver.c", fields),
        f"{prefix}_method.c": f"/* The algorithms, printed from the native solver. */\n{include}\n\n{source.code}\n",
        f"{prefix}_model.c": f"/* The loops that were generated for this problem. */\n{include}\n\n{source.loops}\n",
        f"{prefix}_internal.h": f"/* For the solver's own files. */\n{source.declarations}\n",
        **{file: _filled(file, fields) for file in _EDITABLE},
    }
    write_folder(Path(folder), texts, _EDITABLE)
    return Export(Path(folder), tuple(texts), source.size)


def _entries(stepper: Stepper) -> dict[str, Any]:
    """The methods that solver.c calls."""
    solver = stepper.solver
    methods = [stepper.solve, stepper.step, stepper.reset, stepper.set_applied, stepper.set_series, stepper.fallback]
    methods += [solver.set_x0, solver.set_parameter, solver.set_max_iterations, solver.read_stage]
    methods += [stepper.prepare, solver.cost, solver.violation, solver.iterations, solver.set_bounds, solver.set_final]
    return {method.__name__: method for method in methods}


def _filled(template: str, fields: dict[str, Any]) -> str:
    text = resources.files(__package__).joinpath("templates", f"{template}.in").read_text(encoding="utf-8")
    return re.sub(r"@(\w+)@", lambda field: str(fields[field[1]]), text)


def _problem_fields(controller: Controller, prefix: str) -> dict[str, Any]:
    problem, pipeline, upper = controller.solver.problem, controller.solver.pipeline, prefix.upper()
    nx, nu = problem.nx - problem.auxiliary[0], problem.nu - problem.auxiliary[1]
    setters = _setters(problem, prefix)
    places = [_places(f"{upper}_X", problem.state_names[:nx]), _places(f"{upper}_U", problem.control_names[:nu])]
    plugins = [f"{kind} {in_comment(part['name'])}" for kind, part in pipeline.items() if isinstance(part, dict)]
    return {
        "p": prefix,
        "P": upper,
        "title": in_comment(problem.name or "An optimal control problem"),
        "plugins": ", ".join(plugins),
        "tolerance": f"{pipeline['tolerance']:g}",
        "max_iterations": pipeline["max_iterations"],
        "step_kind": "one iteration, after the first step" if controller.real_time else "a whole solve",
        "horizon": problem.horizon,
        "nx": nx,
        "nu": nu,
        "all_nx": problem.nx,
        "places": "\n".join(filter(None, places)),
        "bad_input": BAD_INPUT,
        "statuses": ",\n".join(f"    {upper}_{status.name} = {number}" for status, number in STATUS_NUMBERS.items()),
        "status_names": "\n".join(f'    case {upper}_{own.name}: return "{own.value}";' for own in STATUS_NUMBERS),
        "data_declarations": "\n".join(f"{head}; /* {note} */" for head, note, _ in setters) or "/* There are none. */",
        "data_definitions": "".join(f"{head} {{\n{body}\n}}\n\n" for head, _, body in setters),
    }


def _places(prefix: str, names: tuple[str, ...]) -> str:
    pairs = enumerate(zip(identifiers(names), names, strict=True))
    lines = [f"    {prefix}_{own} = {i}," + f" /* {in_comment(name)} */" * (own != name) for i, (own, name) in pairs]
    return "\n".join(["enum {", *lines, "};"]) if lines else ""


def _setters(problem: Problem, prefix: str) -> list[tuple[str, str, str]]:
    """The head, the comment and the body of each."""
    setters = []
    for i, (own, (name, value)) in enumerate(
        zip(identifiers(problem.parameters), problem.parameters.items(), strict=True)
    ):
        given, address = ("const double *values", "values") if value.ndim else ("double value", "&value")
        setters.append(
            (
                f"int {prefix}_set_parameter_{own}({prefix}_workspace *w, {given})",
                f"{in_comment(name)}: {_shape(value.shape)}",
                f"    word frame[] = {{0, {i}, ADDRESS({address}), {value.size}}};\n"
                f"    return {address + ' ? ' if value.ndim else ''}accepted(w, DO_SET_PARAMETER, frame)"
                f"{f' : {prefix.upper()}_BAD_INPUT' if value.ndim else ''};",
            )
        )
    for i, (own, (name, table)) in enumerate(zip(identifiers(problem.series), problem.series.items(), strict=True)):
        setters.append(
            (
                f"int {prefix}_set_series_{own}({prefix}_workspace *w, const double *rows, int count)",
                f"{in_comment(name)}: up to {len(table)} rows, each of {_shape(table.shape[1:])}",
                f"    word frame[] = {{0, {i}, ADDRESS(rows), count, {math.prod(table.shape[1:])}}};\n"
                f"    return rows ? accepted(w, DO_SET_SERIES, frame) : {prefix.upper()}_BAD_INPUT;",
            )
        )
    return setters


def _shape(shape: tuple[int, ...]) -> str:
    return "one number" if math.prod(shape) == 1 else f"{' by '.join(map(str, shape))} numbers"
