"""Model functions recorded as expression graphs, for the plugins that need more than their values.

`trace_model(model)` gives the graphs. `casadi_functions(model)` gives the same as CasADi functions.
`record_model(model)` gives graphs in which each piecewise-linear look-up is one node; see polylines.py.
"""

from .export import casadi_functions
from .polylines import LinearLookup, Polyline
from .stages import TracedModel, TracedStage, record_model, trace_model

__all__ = ["LinearLookup", "Polyline", "TracedModel", "TracedStage", "casadi_functions", "record_model", "trace_model"]
