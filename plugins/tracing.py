"""The public name of a model as CasADi functions."""

from .shared.tracing import TracedModel, TracedStage, casadi_functions, trace_model

__all__ = ["TracedModel", "TracedStage", "casadi_functions", "trace_model"]
