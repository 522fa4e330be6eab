"""Tools on top of docpcore: modelling aids, control, batches, studies and the command line.

Each name is imported when it is first used, so that the command starts quickly.
"""

import importlib
from typing import Any

_HOMES = {
    "Comparison": "comparison",
    "Controller": "control",
    "closed_loop": "simulation",
    "sensitivities": "sensitivity",
    "Unknown": "modelling.constants",
    "with_constants": "modelling.constants",
    "discretize": "modelling.discretization",
    "discretization_error": "modelling.discretization",
    "times": "modelling.discretization",
    "with_delay": "modelling.inputs",
    "with_rate": "modelling.inputs",
    "periodic": "modelling.cycles",
    "with_total": "modelling.totals",
    "soften": "modelling.soft",
    "compare": "comparison",
    "solve_many": "parallel.batch",
    "plot_result": "plots",
    "run_study": "study.runner",
}
__all__ = sorted(_HOMES)


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"docptools has no {name!r}; it has {', '.join(__all__)}.")
    return getattr(importlib.import_module(f"{__name__}.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
