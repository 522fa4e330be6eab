"""Read a pipeline file: a problem and a solver in TOML."""

import os
import re
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

from ..compose.options import declarations
from ..compose.pipeline import read_choices
from ..compose.plugins import call_factory
from ..compose.registry import PROTOCOLS, registry
from ..data.errors import ConfigurationError, DocpError, FileError, suggest
from ..data.files import check_format_version
from ..problem.problem import Problem
from ..solver.solver import Solver
from .model_file import model_factory
from .pipeline_data import TABLES, with_data
from .toml import MAX_DEPTH, TOO_DEEP, read_toml

FORMAT_VERSION = 1
_TOP_LEVEL = ("format_version", "problem", "solver", *TABLES)


def load(path: str | os.PathLike[str], overrides: Mapping[str, Any] | None = None) -> Solver:
    """The solver that a pipeline file describes. `path` may also be the file's folder, or a registered problem's name.

    `overrides` maps dotted keys to values that replace the file's: {"solver.qp": "mehrotra"}. None removes a key.
    A file with a `model` key runs that Python file.
    """
    problem, choices = read_pipeline_file(path, overrides)
    try:
        return Solver(problem, **choices)
    except DocpError as error:
        error.args = (f"{path}: {error}",)
        raise


def read_pipeline_file(
    path: str | os.PathLike[str], overrides: Mapping[str, Any] | None = None
) -> tuple[Problem, dict[str, Any]]:
    """The problem of a pipeline file, and the keywords for its `Solver`."""
    path, document = _open(path)
    for key, value in (overrides or {}).items():
        set_dotted(document, key, value)
    check_format_version(path, document.get("format_version", 1), FORMAT_VERSION)
    place = ""
    try:
        _check_tables(document)
        place = " [solver]"
        choices = choices_from_table(document.get("solver", {}), Path(path).parent)
        place = " [problem]"
        problem = problem_from_table(document["problem"], Path(path).parent)
        place = ""
        return with_data(problem, document, Path(path).parent), choices
    except DocpError as error:
        error.args = (f"{path}{place}: {error}",)
        raise


def _open(path: str | os.PathLike[str]) -> tuple[str | os.PathLike[str], dict[str, Any]]:
    """A file; or else the one pipeline file in a folder; or else a registered problem, as if a file named it."""
    files = sorted(Path(path).glob("*.toml")) if os.path.isdir(path) else []
    files = [file for file in files if file.name != "pyproject.toml"]
    if len(files) == 1:
        return files[0], read_toml(files[0])
    if not os.path.isfile(path) and re.fullmatch(r"[\w-]+", name := os.fspath(path)):
        names = registry.names("problems")
        if name.casefold() in map(str.casefold, names):
            return path, {"problem": {"name": name}}
        if not os.path.exists(path):
            near = [file.name for file in Path().glob(f"{name}.toml")]
            raise FileError(f"{name}: is neither a file nor a registered problem. {suggest(name, [*near, *names])}")
    if os.path.isdir(path):
        choice = f" Choose one of {', '.join(file.name for file in files)}." if files else " Give a pipeline file."
        raise FileError(f"{path}: is a folder with {len(files) or 'no'} pipeline files.{choice}")
    return path, read_toml(path)


def _check_tables(document: Mapping[str, Any]) -> None:
    for key, value in document.items():
        if key not in _TOP_LEVEL:
            home = "solver" if key in PROTOCOLS else "problem" if key == "horizon" else ""
            hint = f" ({key} belongs under [{home}])" if home else ""
            raise ConfigurationError(f"Unknown table or key {key!r}{hint}. {suggest(key, _TOP_LEVEL)}")
        if key != "format_version" and not isinstance(value, dict):
            raise ConfigurationError(f"{key} must be a table. Write [{key}] on a line, and its keys below.")
    if "problem" not in document:
        raise ConfigurationError('The table [problem] is missing. It needs name = "…" or model = "file.py:make".')


def set_dotted(document: dict[str, Any], dotted: str, value: Any) -> None:
    """Set a key such as "solver.qp" in nested tables, as an override of `load` does."""
    *parents, last = dotted.split(".")
    if len(parents) >= MAX_DEPTH:
        raise ConfigurationError(f"The key {dotted:.40}… {TOO_DEEP}")
    table = document
    for key in parents:
        if isinstance(table.get(key), str) and key in (*PROTOCOLS, "inner"):
            table[key] = {"name": table[key]}  # solver.qp.option = … keeps the plugin chosen
        table = table.setdefault(key, {})
        if not isinstance(table, dict):
            raise ConfigurationError(f"Cannot set {dotted}: {key} is a value, not a table.")
    if value is None:
        table.pop(last, None)
    else:
        table[last] = value


def problem_from_table(arguments: Mapping[str, Any], folder: Path) -> Problem:
    """The problem that a [problem] table names. Its paths are relative to `folder`."""
    table = dict(arguments)
    if "model" in table:
        if "name" in table:
            raise ConfigurationError("Give either `name` or `model`, not both.")
        reference = table.pop("model")
        with model_factory(reference, folder) as factory:
            return call_factory(factory, _with_paths(factory, table, folder), f"model {reference!r}")
    if "name" not in table:
        raise ConfigurationError(
            f'Needs name = "…" (one of {", ".join(registry.names("problems"))}) or model = "file.py:make"; '
            f"its keys are {', '.join(table) or 'none'}."
        )
    entry = registry.find("problems", str(table.pop("name")))
    factory = registry.load_available(entry)
    return call_factory(factory, _with_paths(factory, table, folder), f"problem {entry.name!r}")


def choices_from_table(table: Mapping[str, Any], folder: Path) -> dict[str, Any]:
    """The keywords of `Solver`, checked."""
    choices = {key: _choice(key, value, folder) if key in PROTOCOLS else value for key, value in table.items()}
    read_choices(choices)
    return choices


def _choice(kind: str, choice: Any, folder: Path) -> Any:
    if isinstance(choice, dict) and isinstance(choice.get("name"), str):
        return _with_paths(registry.load(registry.find(kind, choice["name"])), choice, folder)
    return choice


def _with_paths(factory: Callable[..., Any], options: Mapping[str, Any], folder: Path) -> dict[str, Any]:
    """The options, with each path taken from the folder of the file that gave it."""
    resolved = dict(options)
    for key, declaration in declarations(factory)[0].items():
        if declaration.option.path and isinstance(options.get(key), str):
            resolved[key] = str(folder.absolute() / options[key])
        elif declaration.option.plugin and key in options:
            resolved[key] = _choice(declaration.option.plugin, options[key], folder)
    return resolved
