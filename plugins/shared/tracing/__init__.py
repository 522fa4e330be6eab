"""Model functions recorded as expression graphs, for the plugins that need more than their values.

`trace_model(model)` gives the graphs. `casadi_functions(model)` gives the same as CasADi functions.
"""

from .export import casadi_functions
from .stages import TracedModel, TracedStage, trace_model

__all__ = ["TracedModel", "TracedStage", "casadi_functions", "trace_model"]
