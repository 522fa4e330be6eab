"""Resolve the user's choices into plugin objects and settings, and refuse what cannot work."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Annotated, Any

from ..data.errors import ConfigurationError, DocpError, suggest
from ..problem.model import Model
from .options import Option, check_options, declarations
from .plugins import create, describe
from .registry import PROTOCOLS, registry

DEFAULT_DRIVER, DEFAULT_DRIVER_WITH_QP = "barrier", "powell"
DEFAULTS = {"diff": "casadi", "scaling": "nominal"}


@dataclass(frozen=True)
class Settings:
    """What every driver obeys."""

    tolerance: Annotated[float | None, Option("Limit on each KKT residual.", gt=0, lt=1)] = None
    max_iterations: Annotated[int | None, Option("Most iterations of the driver.", ge=0)] = None
    time_limit: Annotated[float | None, Option("Most seconds for one solve, without set-up.", ge=0)] = None
    verbose: Annotated[bool | int, Option("Print a line for each iteration.")] = False
    callback: Annotated[Any, Option("Called with each iterate; returns True to stop.")] = None


class Pipeline:
    """The plugin objects of a solver: `nlp`, `qp`, `matrix`, `hessian`, `diff` and `scaling`. An unused one is None.

    Besides its protocol, and what the protocol's docstring lists, any plugin may declare:

        uses = {"matrix": "lqdocp"}    the parts that it needs, with their defaults
        second_order = True            it calls for the model's second derivatives
        joined(pipeline)               returns the plugin that serves in its place, given the other parts
        objection(model, pipeline)     why it cannot serve this problem with these parts, or None
        unavailable()                  a static method: why it cannot run on this machine, or None
    """

    nlp: Any
    qp: Any
    matrix: Any
    hessian: Any
    diff: Any
    scaling: Any

    def __init__(self, choices: Mapping[str, Any]) -> None:
        self._given = {kind: choice for kind, choice in choices.items() if choice is not None}
        self._choices: dict[str, Any] = {}
        self.parts: dict[str, Any] = {}
        wanted = {"nlp": DEFAULT_DRIVER_WITH_QP if "qp" in self._given else DEFAULT_DRIVER, **DEFAULTS}
        for kind in PROTOCOLS:  # in this order, each part is asked for by one before it
            if kind in wanted:
                self._choices[kind] = self._given.get(kind, wanted[kind])
                self.parts[kind] = create(kind, self._choices[kind])
                wanted = {**getattr(self.parts[kind], "uses", {}), **wanted}
            setattr(self, kind, self.parts.get(kind))
        for kind, part in self.parts.items():
            if hasattr(part, "joined"):
                self.parts[kind] = create(kind, part.joined(self))
                setattr(self, kind, self.parts[kind])

    @property
    def defers_convexity(self) -> bool:
        """Whether a QP may be posed with an indefinite Hessian: both the Hessian and the QP plugin must agree."""
        return bool(getattr(self.hessian, "defers_convexity", False) and getattr(self.qp, "corrects_inertia", False))

    @property
    def second_order(self) -> bool:
        """Whether any part calls for second derivatives."""
        return any(getattr(part, "second_order", False) for part in self.parts.values())

    def describe(self) -> dict[str, Any]:
        """Each part's name, options and capabilities, as in `Result.pipeline`."""
        return {kind: describe(kind, part, self._choices[kind]) for kind, part in self.parts.items()}

    def check(self, model: Model) -> None:
        """Refuse a choice that would be ignored, or a part that objects; name what would work."""
        if fault := self._fault(model):
            remedies = [f"{kind} = {' or '.join(names)}" for kind in PROTOCOLS if (names := self._working(kind, model))]
            raise ConfigurationError(fault + (f" This would work: {'; or '.join(remedies)}." if remedies else ""))

    def _fault(self, model: Model) -> str | None:
        for kind, choice in self._given.items():
            if kind not in self.parts:
                create(kind, choice)  # a misspelt name is the better message
                owner = "qp" if kind == "matrix" and self.qp else "nlp"
                return f"{self._label(owner)} uses no {kind} plugin, so that choice would be ignored. Leave it out."
        for kind, part in self.parts.items():
            if hasattr(part, "objection") and (reason := part.objection(model, self)):
                return f"{self._label(kind)} cannot be used here: {reason}."
        return None

    def _label(self, kind: str) -> str:
        return f"{kind} {self.describe()[kind]['name']!r}"

    def _working(self, kind: str, model: Model) -> list[str]:
        names = []
        for name in registry.names(kind):
            try:
                if Pipeline(self._given | {kind: name})._fault(model) is None:
                    names.append(name)
            except DocpError:
                continue
        return names


def read_choices(keywords: Mapping[str, Any]) -> tuple[Pipeline, Settings]:
    """Split the keywords of `solve`, or the [solver] table, into a pipeline and settings."""
    valid = [*PROTOCOLS, *declarations(Settings)[0]]
    for key in keywords:
        if key not in valid:
            raise ConfigurationError(f"The solver has no setting {key!r}. {suggest(key, valid)}")
    given = {key: value for key, value in keywords.items() if key not in PROTOCOLS}
    settings = Settings(**check_options(Settings, given, "solver"))
    callback: Callable[..., Any] | None = settings.callback
    if callback is not None and not callable(callback):
        raise ConfigurationError(f"solver: callback must be a function of one iterate, not {callback!r:.80}.")
    return Pipeline({kind: keywords.get(kind) for kind in PROTOCOLS}), settings
