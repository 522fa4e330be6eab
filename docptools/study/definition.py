"""Read a study file into its problems, pipelines and settings."""

import contextlib
import copy
import hashlib
import itertools
import json
import os
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any, NamedTuple

from docpcore import ConfigurationError, DocpError, Problem
from docpcore.plugin import Option
from docpcore.tool import (
    check_format_version,
    check_options,
    choices_from_table,
    problem_from_table,
    read_toml,
    set_dotted,
    suggest,
)

from .references import References

FORMAT_VERSION = 1
_TOP_LEVEL = ("format_version", "study", "problems", "pipelines")


@dataclass(frozen=True)
class StudySettings:
    title: str = ""
    time_limit: Annotated[float, Option("Seconds for one solve.", gt=0, le=1e6)] = 60.0
    setup_limit: Annotated[float, Option("Seconds for a set-up, and for compiling in a first solve.", gt=0, le=1e6)] = (
        300.0
    )
    warmup: Annotated[int, Option("Solves before the timed ones.", ge=0)] = 1
    repeats: Annotated[int, Option("Timed solves; the fastest counts.", ge=1)] = 1
    reference_tolerance: Annotated[float, Option("Allowed |cost − reference| / max(1, |reference|).", gt=0)] = 1e-6


class Case(NamedTuple):
    label: str
    problem: Problem
    reference: float  # NaN if there is none
    folder: Path | None  # of its model file


@dataclass(frozen=True)
class Study:
    settings: StudySettings
    cases: list[Case]
    pipelines: dict[str, dict[str, Any]]
    fingerprint: str  # of all that decides the rows


def read_study(path: str | os.PathLike[str]) -> Study:
    document = read_toml(path)
    check_format_version(path, document.get("format_version", 1), FORMAT_VERSION)
    try:
        return _read(document, Path(path))
    except DocpError as error:
        error.args = (f"{path}: {error}",)
        raise


def _read(document: dict[str, Any], path: Path) -> Study:
    for key in document.keys() - set(_TOP_LEVEL):
        raise ConfigurationError(f"Unknown table or key {key!r}. {suggest(key, _TOP_LEVEL)}")
    if not isinstance(given := document.get("study", {}), dict):
        raise ConfigurationError("study must be a table. Write [study] on a line, and its keys below.")
    settings = StudySettings(**check_options(StudySettings, {"title": path.stem} | given, "[study]"))
    entries, folder = document.get("problems"), path.parent
    if isinstance(entries, str) and entries.endswith(".toml"):  # a set that several studies share
        shared = folder / entries
        entries, folder = read_toml(shared).get("problems"), shared.parent
    problems = _expand("problems", entries, "name")
    pipelines = _expand("pipelines", document.get("pipelines"), "nlp")
    references, cases = References(folder), []
    resolved = {}
    for label, choices in pipelines.items():
        with _placed(f"pipeline {label!r}"):
            resolved[label] = choices_from_table(choices, path.parent)
    for label, table in problems.items():
        arguments = {key: value for key, value in table.items() if key != "reference"}
        with _placed(f"problem {label!r}"):
            problem = problem_from_table(arguments, folder)
            home = (folder / table["model"].rpartition(":")[0]).resolve().parent if "model" in table else None
            cases.append(Case(label, problem, references.cost(table.get("reference"), arguments), home))
    content = [{**vars(settings), "title": ""}, problems, pipelines, _file_digests(problems, folder)]
    text = json.dumps(content, sort_keys=True, default=str)
    return Study(settings, cases, resolved, hashlib.sha256(text.encode()).hexdigest())


@contextlib.contextmanager
def _placed(place: str) -> Iterator[None]:
    try:
        yield
    except DocpError as error:
        error.args = (f"{place}: {error}",)
        raise


def _expand(kind: str, entries: Any, main_key: str) -> dict[str, dict[str, Any]]:
    """Each entry is a name or a table; a table's `grid` stands for every combination of its lists."""
    entries = [entries] if isinstance(entries, dict | str) else entries
    if not (isinstance(entries, list) and entries and all(isinstance(entry, dict | str) for entry in entries)):
        raise ConfigurationError(f'A study needs {kind} = ["…", …], or one or more [[{kind}]] tables.')
    labelled = []
    for entry in entries:
        base = {main_key: entry} if isinstance(entry, str) else dict(entry)
        label, grid = base.pop("label", None), base.pop("grid", {})
        if not isinstance(grid, dict):
            raise ConfigurationError(f"[[{kind}]] grid must be a table of lists, such as {{ horizon = [12, 24] }}.")
        grid = dict(_dotted(grid))
        for values in itertools.product(*(_axis(key, axis) for key, axis in grid.items())):
            table, varied = copy.deepcopy(base), dict(zip(grid, values, strict=True))
            for key, value in varied.items():
                set_dotted(table, key, copy.deepcopy(value))
            text = f"{label} {_label(varied)}" if label is not None else _label(table)
            labelled.append((" ".join(text.split()) or "default", table))
    for label, count in Counter(label for label, _ in labelled).items():
        if count > 1:
            raise ConfigurationError(
                f"{count} {kind} have the label {label!r}. Remove the double, or give each a `label`."
            )
    return dict(labelled)


def _dotted(grid: dict[str, Any]) -> Iterator[tuple[str, Any]]:
    """TOML reads qp.max_correctors = […] as a table within a table."""
    for key, axis in grid.items():
        if isinstance(axis, dict) and axis and all(isinstance(inner, list | dict) for inner in axis.values()):
            yield from ((f"{key}.{inner}", values) for inner, values in _dotted(axis))
        else:
            yield key, axis


def _axis(key: str, axis: Any) -> list[Any]:
    is_range = isinstance(axis, dict) and {"from", "to"} <= axis.keys() <= {"from", "to", "step"}
    if is_range and all(type(value) is int for value in axis.values()) and axis.get("step", 1) > 0:
        axis = list(range(axis["from"], axis["to"] + 1, axis.get("step", 1)))
    if not (isinstance(axis, list) and axis):
        raise ConfigurationError(
            f"grid: {key} must be a list of values, or a range {{ from = 12, to = 72, step = 12 }}."
        )
    return axis


def _label(table: dict[str, Any]) -> str:
    words = []
    for key, value in table.items():
        if key != "reference":
            text = f"({_label(value)})" if isinstance(value, dict) else str(value)
            words.append(text if isinstance(value, dict | str) else f"{key}={text}")
    return " ".join(words)


def _file_digests(problems: dict[str, dict[str, Any]], folder: Path) -> dict[str, str]:
    """Of the model, data and reference files that the problems name."""
    texts = {value for table in problems.values() for value in table.values() if isinstance(value, str)}
    names = texts | {text.rpartition(":")[0] for text in texts}
    return {
        name: hashlib.sha256((folder / name).read_bytes()).hexdigest()
        for name in names
        if os.path.isfile(folder / name)
    }
