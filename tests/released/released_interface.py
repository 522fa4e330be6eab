"""The public interface as data, found through public names only. As a program, it prints that as JSON."""

import argparse
import ast
import contextlib
import functools
import importlib
import inspect
import json
import re
import runpy
import tempfile
import textwrap
import typing
from pathlib import Path
from unittest import mock

import docpcore
import docptools

MODULES = ("docpcore", "docpcore.plugin", "docpcore.testing", "docptools")


def names():
    """Each name, member of a class, and member of what a call returns: its parameters, or None if it is data."""
    exported = {
        "docp_plugins.tracing.casadi_functions": importlib.import_module("docp_plugins.tracing").casadi_functions
    }
    for module in map(importlib.import_module, MODULES):
        exported |= {f"{module.__name__}.{name}": getattr(module, name) for name in module.__all__}
    found = {}
    for path, value in exported.items():
        found[path] = _parameters(value)
        found |= _members(path, value, ()) if inspect.isclass(value) else _returned(path, value, ())
    return found


def _is_ours(value):
    return inspect.isclass(value) and value.__module__.startswith("docp")


def _members(path, cls, above):
    found = {}
    if issubclass(cls, tuple):  # programs unpack these
        found[f"{path} as ({', '.join(cls._fields)})"] = None
    if issubclass(cls, BaseException):  # and catch these
        found |= {f"{path} is a {base.__name__}": None for base in cls.__mro__[1:-2]}
    for base in filter(_is_ours, cls.__mro__):
        for name in {*vars(base), *inspect.get_annotations(base), *_assigned_to_self(base)}:
            member = getattr(cls, name, None)
            if not name.startswith("_") or name in ("__call__", "__getitem__", "__len__", "__iter__", "__contains__"):
                found[f"{path}.{name}"] = _parameters(member) if inspect.isroutine(member) else None
                found |= _returned(f"{path}.{name}", member, (*above, cls))
    return found


@functools.cache
def _assigned_to_self(cls):
    nodes = ast.walk(ast.parse(textwrap.dedent(inspect.getsource(cls))))
    stores = (node for node in nodes if isinstance(node, ast.Attribute) and isinstance(node.ctx, ast.Store))
    return {node.attr for node in stores if getattr(node.value, "id", None) == "self"}


def _returned(path, function, above):
    """A class that has no public name is still public through the calls that return it."""
    found, hints = {}, []
    if inspect.isfunction(function):
        with contextlib.suppress(NameError):  # an import for type checkers only
            hints.append(typing.get_type_hints(function).get("return"))
    for hint in hints:
        hints.extend(typing.get_args(hint))
        if _is_ours(hint) and hint not in above and not _is_exported(hint):
            found |= _members(f"{path}()", hint, above)
    return found


def _is_exported(cls):
    return any(cls.__name__ in importlib.import_module(module).__all__ for module in MODULES)


def _parameters(value):
    """[name, kind] for each, and then the default if there is one: its text if it is plain, else "…"."""
    is_class = _is_ours(value) and not hasattr(value, "__members__")
    if not (is_class or (inspect.isroutine(value) and callable(value))):
        return None
    try:
        parameters = inspect.signature(value).parameters.values()
    except ValueError:  # an exception class
        return None
    plain = bool | int | float | str | tuple | None
    return [
        [p.name, p.kind.name] + [repr(p.default) if isinstance(p.default, plain) else "…"] * (p.default is not p.empty)
        for p in parameters
        if not p.name.startswith("_")
    ]


def plugins():
    return {
        f"{kind} {plugin['name']}": {
            name: {"type": option["type"], "required": option["required"]} for name, option in plugin["options"].items()
        }
        for kind, listed in docpcore.list_plugins().items()
        for plugin in listed
        if plugin["package"] == "docpcore"
    }


def commands():
    """Each command's flags and positional arguments, from the parser that `python -m docptools` builds."""
    spy = mock.patch.object(argparse.ArgumentParser, "parse_args", autospec=True, side_effect=SystemExit)
    with spy as parse, contextlib.suppress(SystemExit):
        runpy.run_module("docptools", run_name="__main__")
    parsers, found = [parse.call_args.args[0]], {}
    for parser in parsers:
        arguments = found[parser.prog] = {}
        places = (f"argument {number}" for number in range(1, 100))
        for action in parser._actions:
            if isinstance(action.choices, dict):
                parsers.extend(action.choices.values())
            for flag in action.option_strings or [next(places)]:
                arguments[flag] = {"takes_value": action.nargs != 0, "required": action.required}
    return found


def toml_keys():
    """The keys of each table, as the refusal of an unknown key lists them."""
    problem, study = '[problem]\nname = "dtoc5"\n', 'problems = ["dtoc5"]\npipelines = ["barrier"]\n'
    texts = {
        "pipeline": "unknown = 1\n" + problem,
        "pipeline [solver]": problem + "[solver]\nunknown = 1",
        "pipeline [guess]": problem + "[guess]\nunknown = 1",
        "pipeline [series]": problem + '[series]\na = { file = "a.csv", unknown = 1 }',
        "study": study + "unknown = 1",
        "study [study]": study + "[study]\nunknown = 1",
    }
    found = {}
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "file.toml")
        for table, text in texts.items():
            path.write_text(text)
            try:
                docptools.run_study(path, Path(folder, "out")) if table.startswith("study") else docpcore.load(path)
            except docpcore.ConfigurationError as error:
                found[table] = re.search(r"Valid names: ([\w, ]+)", str(error))[1].split(", ")
    return found


if __name__ == "__main__":
    sections = []
    for section in (names, plugins, commands, toml_keys):
        lines = (f"{json.dumps(key)}: {json.dumps(value)}" for key, value in sorted(section().items()))
        sections.append(f'"{section.__name__}": {{\n' + ",\n".join(lines) + "\n}")
    print("{" + ",\n".join(sections) + "}")
