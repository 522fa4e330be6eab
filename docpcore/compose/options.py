"""Options, declared once: the annotated keyword parameters of a plugin class or problem factory."""

import functools
import inspect
import math
import re
import sys
import typing
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any, Literal

import msgspec
import numpy as np

from ..data.errors import ConfigurationError, shown, suggest

REQUIRED = inspect.Parameter.empty
_LIMITS = {"gt": ">", "ge": ">=", "lt": "<", "le": "<="}


@dataclass(frozen=True)
class Option:
    """The meaning and range of an option: `steps: Annotated[int, Option("…", ge=1)] = 3`.

    With `plugin`, the value chooses a plugin of that kind, and arrives as its object. With `path`,
    a value from a pipeline file is a path relative to that file.
    """

    description: str = ""
    gt: float | None = None
    ge: float | None = None
    lt: float | None = None
    le: float | None = None
    plugin: str | None = None
    path: bool = False


@dataclass(frozen=True)
class Declaration:
    name: str
    annotation: Any
    default: Any
    option: Option

    @property
    def expected(self) -> str:
        """The type and range in words."""
        if self.option.plugin:
            return f"{self.option.plugin} plugin"
        limits = [f"{sign} {v:g}" for key, sign in _LIMITS.items() if (v := getattr(self.option, key)) is not None]
        return ", ".join([_type_name(self.annotation), *limits])

    def convert(self, value: Any, owner: str) -> Any:
        value = value.item() if isinstance(value, np.generic) else value
        if isinstance(value, int) and abs(value) > sys.float_info.max:
            raise ConfigurationError(f"{owner}: {self.name} is an integer too large for a number. Check its digits.")
        if isinstance(value, str) and self.annotation in (Path, Path | None):
            return Path(value)
        choices = typing.get_args(self.annotation) if typing.get_origin(self.annotation) is Literal else ()
        if choices and all(isinstance(choice, str) for choice in choices):
            for choice in choices:
                if isinstance(value, str) and value.casefold() == choice.casefold():
                    return choice
            raise ConfigurationError(f"{owner}: {self.name} cannot be {shown(value)}. {suggest(value, choices)}")
        try:
            converted = msgspec.convert(value, self.annotation)
        except TypeError:  # a type that msgspec does not know is the plugin's to check
            return value
        except msgspec.ValidationError:
            pass
        else:
            if self._in_range(converted):
                return converted
        raise ConfigurationError(f"{owner}: {self.name} must be {self.expected}; got {shown(value)}.")

    def _in_range(self, value: Any) -> bool:
        if not isinstance(value, int | float):
            return True
        o = self.option
        return (
            not math.isnan(value)
            and (o.gt is None or value > o.gt)
            and (o.ge is None or value >= o.ge)
            and (o.lt is None or value < o.lt)
            and (o.le is None or value <= o.le)
        )


def _type_name(annotation: Any) -> str:
    if typing.get_origin(annotation) is Literal:
        return " or ".join(map(repr, typing.get_args(annotation)))
    if isinstance(annotation, type):
        return annotation.__name__
    return re.sub(r"(\w+\.)+(?=\w)", "", str(annotation)).replace(" | ", " or ")


@functools.lru_cache(maxsize=256)
def declarations(factory: Callable[..., Any]) -> tuple[dict[str, Declaration], bool]:
    """A factory's options, and whether it takes any keyword besides."""
    try:
        signature = inspect.signature(factory, eval_str=True)
    except NameError:
        signature = inspect.signature(factory)
    except ValueError:
        return {}, False
    declared = {}
    for name, parameter in signature.parameters.items():
        if parameter.kind in (parameter.POSITIONAL_OR_KEYWORD, parameter.KEYWORD_ONLY):
            annotation, option = parameter.annotation, Option()
            if typing.get_origin(annotation) is Annotated:
                annotation, *notes = typing.get_args(annotation)
                option = next((note for note in notes if isinstance(note, Option)), option)
            if annotation is REQUIRED or isinstance(annotation, str):
                annotation = Any
            declared[name] = Declaration(name, annotation, parameter.default, option)
    return declared, any(p.kind is p.VAR_KEYWORD for p in signature.parameters.values())


def check_options(factory: Callable[..., Any], given: Mapping[str, Any], owner: str) -> dict[str, Any]:
    """The given options, converted to their declared types. `owner` names the place in errors."""
    declared, takes_any = declarations(factory)
    checked = {}
    for name, value in given.items():
        if name not in declared and not takes_any:
            remedy = suggest(name, declared) if declared else "It takes no options."
            raise ConfigurationError(f"{owner} has no option {name!r}. {remedy}")
        checked[name] = declared[name].convert(value, owner) if name in declared else value
    for name, declaration in declared.items():
        if declaration.default is REQUIRED and name not in given:
            raise ConfigurationError(f"{owner} needs the option {name!r} ({declaration.expected}).")
    return checked
