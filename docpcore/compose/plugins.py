"""Make plugin objects from names and options, and describe them."""

import inspect
from collections.abc import Callable, Mapping
from typing import Any

from ..data.errors import ConfigurationError, DocpError, ProblemError
from ..data.memory import require_room_for_stages
from ..problem.problem import Problem
from .options import REQUIRED, check_options, declarations
from .registry import KINDS, PROTOCOLS, broken, registry

# What a plugin declares that changes the work of the other parts. A description shows it beside the options.
_CAPABILITIES = {"matrix": "reports_inertia", "qp": "corrects_inertia", "hessian": "defers_convexity"}


def create(kind: str, choice: Any) -> Any:
    """The plugin object for a name, a dict with `name` and options, or an object."""
    if isinstance(choice, str):
        choice = {"name": choice}
    if not isinstance(choice, Mapping):
        return _checked_object(kind, choice)
    options = dict(choice)
    name = options.pop("name", None)
    if not isinstance(name, str):
        raise ConfigurationError(
            f"{kind} = {dict(choice)!r} needs the key 'name', with one of: {', '.join(registry.names(kind))}."
        )
    entry = registry.find(kind, name)
    factory = registry.load_available(entry)
    capability = _CAPABILITIES.get(kind, "")
    claim = None if not capability or capability in declarations(factory)[0] else options.pop(capability, None)
    options = check_options(factory, options, f"{kind} {entry.name!r}")
    for key, declaration in declarations(factory)[0].items():
        if declaration.option.plugin and (inner := options.get(key, declaration.default)) is not None:
            options[key] = create(declaration.option.plugin, inner)
    try:
        plugin = factory(**options)
    except DocpError:
        raise
    except Exception as error:
        raise broken(entry, error) from error
    if claim is not None and claim is not (declared := bool(getattr(plugin, capability, False))):
        raise ConfigurationError(
            f"{kind} {entry.name!r} declares {capability} = {declared}. That is a capability, not an option: "
            "leave it out."
        )
    return _checked_object(kind, plugin)


def _checked_object(kind: str, plugin: Any) -> Any:
    if kind not in PROTOCOLS:
        raise ConfigurationError(f"{kind!r} is not one of the kinds {', '.join(PROTOCOLS)}.")
    protocol, method = PROTOCOLS[kind]
    if inspect.isclass(plugin) and hasattr(plugin, method):
        raise ConfigurationError(f"{kind} got the class {plugin.__name__}. Give an object: {plugin.__name__}().")
    if not callable(getattr(plugin, method, None)):
        raise ConfigurationError(
            f"{kind} must be a name ({', '.join(registry.names(kind))}), a dict with 'name' and options, "
            f"or a {protocol} object with the method {method}; got {plugin!r:.80}."
        )
    return plugin


def describe(kind: str, plugin: Any, choice: Any = None) -> dict[str, Any]:
    """The name, options and capability of a plugin object, in the form that `create` takes."""
    given = {"name": choice} if isinstance(choice, str) else choice if isinstance(choice, Mapping) else {}
    name = registry.find(kind, given["name"]).name if given else registry.name_of(kind, type(plugin))
    description = {**given, "name": name}
    factory: Any = type(plugin)
    for key, declaration in declarations(factory)[0].items():
        value = getattr(plugin, key, given.get(key, declaration.default))
        if declaration.option.plugin and value is not None:
            inner = declaration.option.plugin
            description[key] = describe(inner, create(inner, value), given.get(key, value))
        elif key != "name" and isinstance(value, bool | int | float | str | list | tuple | dict | None):
            description[key] = value
    if (capability := _CAPABILITIES.get(kind)) and getattr(plugin, capability, False):
        description[capability] = True
    return description


def make_problem(name: str, /, **arguments: Any) -> Problem:
    """A registered problem: `make_problem("zambezi", variant="zambezi12", horizon=24)`."""
    entry = registry.find("problems", name)
    return call_factory(registry.load_available(entry), arguments, f"problem {entry.name!r}")


def call_factory(factory: Callable[..., Any], arguments: Mapping[str, Any], owner: str) -> Problem:
    options = check_options(factory, arguments, owner)
    if isinstance(options.get("horizon"), int):  # the factory may allocate before Problem can refuse
        require_room_for_stages(max(options["horizon"], 0))
    problem = factory(**options)
    if not isinstance(problem, Problem):
        raise ProblemError(f"{owner} must return a docpcore.Problem, but it returned {problem!r:.80}.")
    return problem


def list_plugins() -> dict[str, list[dict[str, Any]]]:
    """Every plugin by kind: its name, package, summary, options, and why it is not available."""
    return {kind: [_listing(kind, name) for name in registry.names(kind)] for kind in KINDS}


def _listing(kind: str, name: str) -> dict[str, Any]:
    packages = ", ".join(entry.package for entry in registry.entries(kind) if entry.name == name)
    listing: dict[str, Any] = {"name": name, "available": False, "reason": None, "package": packages}
    listing |= {"summary": "", "options": {}}
    try:
        entry = registry.find(kind, name)
        factory = registry.load(entry)
        listing["summary"] = " ".join((inspect.getdoc(factory) or "").split("\n\n")[0].split())
        listing["options"] = {
            key: {
                "type": declaration.expected,
                "default": None if declaration.default is REQUIRED else declaration.default,
                "required": declaration.default is REQUIRED,
                "description": declaration.option.description,
            }
            for key, declaration in declarations(factory)[0].items()
        }
        registry.load_available(entry)
        listing["available"] = True
    except Exception as error:  # one plugin's fault must not hide the others
        listing["reason"] = str(error)
    return listing
