"""Tools on top of docpcore: modelling aids, control, batches, studies and the command line.

Each name is imported when it is first used, so that the command starts quickly.
"""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:  # for editors: the same names as in _HOMES
    from .comparison import Comparison as Comparison
    from .comparison import compare as compare
    from .control import Controller as Controller
    from .estimation.estimator import Estimator as Estimator
    from .export.sources import export_c as export_c
    from .minima import multistart as multistart
    from .modelling.algebraic import Algebraic as Algebraic
    from .modelling.constants import Unknown as Unknown
    from .modelling.constants import with_constants as with_constants
    from .modelling.cycles import periodic as periodic
    from .modelling.discretization import discretize as discretize
    from .modelling.inputs import with_delay as with_delay
    from .modelling.inputs import with_rate as with_rate
    from .modelling.phase_results import by_phase as by_phase
    from .modelling.phases import phases as phases
    from .modelling.refinement import refine as refine
    from .modelling.soft import soften as soften
    from .modelling.time_axis import discretization_error as discretization_error
    from .modelling.time_axis import times as times
    from .modelling.totals import with_total as with_total
    from .parallel.batch import solve_many as solve_many
    from .plots import plot_result as plot_result
    from .sensitivity import sensitivities as sensitivities
    from .simulation import closed_loop as closed_loop
    from .study.runner import run_study as run_study

_HOMES = {
    "Comparison": "comparison",
    "Controller": "control",
    "closed_loop": "simulation",
    "Estimator": "estimation.estimator",
    "export_c": "export.sources",
    "sensitivities": "sensitivity",
    "Unknown": "modelling.constants",
    "with_constants": "modelling.constants",
    "discretize": "modelling.discretization",
    "Algebraic": "modelling.algebraic",
    "discretization_error": "modelling.time_axis",
    "times": "modelling.time_axis",
    "phases": "modelling.phases",
    "by_phase": "modelling.phase_results",
    "refine": "modelling.refinement",
    "with_delay": "modelling.inputs",
    "with_rate": "modelling.inputs",
    "periodic": "modelling.cycles",
    "with_total": "modelling.totals",
    "soften": "modelling.soft",
    "compare": "comparison",
    "solve_many": "parallel.batch",
    "multistart": "minima",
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
