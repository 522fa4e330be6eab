"""Find plugins by kind and name. Nothing is imported until it is chosen."""

import functools
import importlib.metadata
import importlib.util
import inspect
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import pluggy

from ..data.errors import ConfigurationError, PluginError, suggest
from ..data.installed import installed
from .floors import outdated_library
from .hooks import Hooks, hookimpl

# Each kind's protocol, and the method that makes a class one.
PROTOCOLS = {
    "nlp": ("NLPDriver", "make_nlp_method"),
    "qp": ("QPSolver", "make_qp_method"),
    "matrix": ("MatrixSolver", "make_factorization"),
    "hessian": ("HessianUpdate", "make_approximation"),
    "diff": ("DiffBackend", "make_evaluator"),
    "scaling": ("Scaling", "make_scaler"),
}
KINDS = (*PROTOCOLS, "problems")


def missing_library(module: str, install: str) -> str | None:
    """For a plugin's `unavailable()`: the reason if `module` is missing or too old, with the command for it."""
    if importlib.util.find_spec(module) is None:
        return f"it needs the Python package {module}. Install it with: {install}"
    return outdated_library(module)


@dataclass(frozen=True)
class Entry:
    kind: str
    name: str
    package: str
    target: str  # module:attribute
    load: Callable[[], Any]


class Registry:
    """The installed entry points, and what hook implementations offer."""

    def __init__(self) -> None:
        self._entries: dict[str, list[Entry]] = {}

    @functools.cached_property
    def is_watched(self) -> bool:
        """Whether any hook observes solves."""
        hook = self.hooks.hook
        return any(own.get_hookimpls() for own in (hook.docp_start, hook.docp_iteration, hook.docp_finish))

    @functools.cached_property
    def hooks(self) -> pluggy.PluginManager:
        manager = pluggy.PluginManager("docp")
        manager.add_hookspecs(Hooks)
        for entry in installed().select(group="docp.hooks"):
            name = f"{_package(entry)}:{entry.name}"
            try:
                manager.register(entry.load(), name)
            except (Exception, SystemExit) as error:
                if manager.has_plugin(name):
                    manager.unregister(name=name)
                warnings.warn(f"The hooks of {name} are broken and left out: {error!r}", stacklevel=2)
        return manager

    def add_hooks(self, implementation: object, name: str | None = None) -> None:
        """Register an object or module with `@hookimpl` functions."""
        self.hooks.register(implementation, name)
        vars(self).pop("is_watched", None)

    def remove_hooks(self, implementation: object) -> None:
        self.hooks.unregister(implementation)
        vars(self).pop("is_watched", None)

    def register(self, kind: str, name: str, factory: Callable[..., Any]) -> Callable[[], None]:
        """Add one plugin from code. Returns a function that removes it."""
        if rivals := self._matching(kind, name):
            raise PluginError(
                f"The {kind} plugin {name!r} from {factory.__module__} has the name of one from "
                f"{rivals[0].package}. Choose another name."
            )

        class Offer:
            @hookimpl
            def docp_plugins(self) -> dict[str, dict[str, Callable[..., Any]]]:
                return {kind: {name: factory}}

        offer = Offer()
        self.add_hooks(offer, f"{factory.__module__}:{kind}.{name}")
        return lambda: self.remove_hooks(offer)

    def entries(self, kind: str) -> list[Entry]:
        if kind not in KINDS:
            raise ConfigurationError(f"There is no kind of plugin {kind!r}. {suggest(kind, KINDS)}")
        if kind not in self._entries:
            self._entries[kind] = [
                Entry(kind, entry.name, _package(entry), entry.value, entry.load)
                for entry in installed().select(group=f"docp.{kind}")
            ]
        return self._entries[kind] + self._offered(kind)

    def _offered(self, kind: str) -> list[Entry]:
        entries = []
        for hook in self.hooks.hook.docp_plugins.get_hookimpls():
            try:
                offer: Any = hook.function() or {}
                for name, factory in offer.get(kind, {}).items():
                    package = hook.plugin_name.partition(":")[0]
                    entries.append(Entry(kind, name, package, _target(factory), lambda f=factory: f))  # type: ignore[misc]
            except Exception as error:
                warnings.warn(f"The plugins of {hook.plugin_name} are left out: {error!r}", stacklevel=2)
        return entries

    def names(self, kind: str) -> list[str]:
        return sorted({entry.name for entry in self.entries(kind)})

    def name_of(self, kind: str, factory: Callable[..., Any]) -> str:
        """The registered name of a class, or else its own."""
        target = _target(factory)
        return next((entry.name for entry in self.entries(kind) if entry.target == target), target)

    def _matching(self, kind: str, name: str) -> list[Entry]:
        return [entry for entry in self.entries(kind) if entry.name.casefold() == name.strip().casefold()]

    def find(self, kind: str, name: str) -> Entry:
        entries = self._matching(kind, name)
        if not entries:
            noun = "registered problem" if kind == "problems" else f"{kind} plugin"
            other = next((k for k in KINDS if self._matching(k, name)), None)
            note = f" ({name!r} is a plugin of kind {other})" if other else ""
            raise ConfigurationError(f"There is no {noun} {name!r}{note}. {suggest(name, self.names(kind))}")
        if len(entries) > 1:
            packages = " and ".join(sorted(entry.package for entry in entries))
            raise PluginError(f"The {kind} plugin {name!r} is registered by both {packages}. Uninstall one.")
        return entries[0]

    def load(self, entry: Entry) -> Callable[..., Any]:
        """Import a plugin's class or factory, whether or not its library is there."""
        try:
            factory = entry.load()
            if not callable(factory):
                raise TypeError(f"{entry.target} is not a class or a function")
            if entry.kind in PROTOCOLS and inspect.isclass(factory):
                protocol, method = PROTOCOLS[entry.kind]
                if not hasattr(factory, method) and not hasattr(factory, "__getattr__"):
                    raise TypeError(f"{entry.target} is no {protocol}: it lacks the method {method}")
        except (Exception, SystemExit) as error:
            raise broken(entry, error) from error
        return factory

    def load_available(self, entry: Entry) -> Callable[..., Any]:
        factory = self.load(entry)
        try:
            reason = factory.unavailable() if hasattr(factory, "unavailable") else None
        except Exception as error:
            raise broken(entry, error) from error
        if reason:
            raise PluginError(f"The {entry.kind} plugin {entry.name!r} is not available: {reason}")
        return factory


def broken(entry: Entry, error: BaseException) -> PluginError:
    return PluginError(
        f"The {entry.kind} plugin {entry.name!r} from the package {entry.package} is broken: "
        f"{type(error).__name__}: {error}. Repair or uninstall that package, or choose another plugin."
    )


def _package(entry: importlib.metadata.EntryPoint) -> str:
    return _distribution_name(entry.dist) if entry.dist else entry.module


@functools.cache
def _distribution_name(distribution: importlib.metadata.Distribution) -> str:
    return distribution.name  # parses the whole metadata file


def _target(factory: Callable[..., Any]) -> str:
    return f"{getattr(factory, '__module__', '')}:{getattr(factory, '__qualname__', type(factory).__name__)}"


registry = Registry()
