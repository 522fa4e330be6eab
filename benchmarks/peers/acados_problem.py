"""A model as an AcadosOcp, stated as acados' own users would."""

from typing import Any

import casadi
import numpy as np
from stage_form import Stage, StageForm

from docpcore.plugin import Array

_INFINITY = 1e10  # acados masks a limit of this size


class AcadosProblem:
    """Bounds are bounds, a fixed x⁰ is eliminated, and a convex quadratic cost is a linear least-squares term."""

    def __init__(self, form: StageForm) -> None:
        self.form, model = form, form.model
        layout = model.layout
        self._squares = [_as_squares(stage) for stage in (form.stage, form.final)]
        functions = casadi.vertcat(form.stage.dynamics, form.stage.constraints, form.final.constraints)
        self.is_linear_quadratic = all(self._squares) and casadi.is_linear(functions, form.stage.z)

        limits = np.clip([model.lower, model.upper], -_INFINITY, _INFINITY)
        x, u, h, h_final = (
            np.array([view(side) for side in limits])
            for view in (layout.states, layout.controls, layout.stage_constraints, layout.final_constraints)
        )
        for block in model.constraints:
            h[:, ~block.holds[:-1], block.rows] = np.reshape([-_INFINITY, _INFINITY], (2, 1, 1))
        # By acados' name for the limits: their first stage, and a table (2, stages, size).
        self._limits = {"bx_0": (0, x[:, :1]), "bx": (1, x[:, 1:-1]), "bx_e": (layout.horizon, x[:, -1:])}
        self._limits |= {"bu": (0, u), "h_0": (0, h[:, :1]), "h": (1, h[:, 1:])}
        self._limits |= {"h_e": (layout.horizon, h_final[:, None])}

    def ocp(self) -> Any:
        from acados_template import AcadosOcp

        ocp, stage, final = AcadosOcp(), self.form.stage, self.form.final
        ocp.name = ocp.model.name = "peer"
        ocp.model.x, ocp.model.u, ocp.model.p, ocp.model.disc_dyn_expr = stage.x, stage.u, stage.p, stage.dynamics
        ocp.parameter_values = self.form.data[0]
        for suffix, own, squares in zip(("", "_e"), (stage, final), self._squares, strict=True):
            _set_cost(ocp, suffix, own, squares)
        for name, (_, table) in self._limits.items():
            if not (used := _limited(table)).size:
                continue
            lower, upper = table[:, 0, used]
            setattr(ocp.constraints, f"l{name}", lower)
            setattr(ocp.constraints, f"u{name}", upper)
            if name.startswith("h"):
                rows = (final if name == "h_e" else stage).constraints[used.tolist()]
                setattr(ocp.model, f"con_h_expr{name[1:]}", rows)
            else:
                setattr(ocp.constraints, f"idx{name}", used)
            if name == "bx_0":
                ocp.constraints.idxbxe_0 = np.flatnonzero(lower == upper)
        options, horizon = ocp.solver_options, self.form.model.layout.horizon
        options.N_horizon, options.tf, options.cost_scaling = horizon, float(horizon), np.ones(horizon + 1)
        options.integrator_type = "DISCRETE"
        return ocp

    def set_stage_data(self, solver: Any) -> None:
        """What differs between the stages."""
        for k, values in enumerate(self.form.data if self.form.data.size else ()):
            solver.set(k, "p", values)
        for name, (first, table) in self._limits.items():
            if (table != table[:, :1]).any():
                for k, (lower, upper) in enumerate(table[:, :, _limited(table)].swapaxes(0, 1), first):
                    solver.constraints_set(k, f"l{name}", lower.copy())
                    solver.constraints_set(k, f"u{name}", upper.copy())


def _limited(table: Array) -> Any:
    return np.flatnonzero((np.abs(table) < _INFINITY).any(axis=(0, 1)))


def _as_squares(stage: Stage) -> tuple[Array, Array, Array] | None:
    """(V, W, r) if the cost is ½ ‖Vz − r‖² in a positive definite W, but for a constant."""
    hessian, gradient = casadi.hessian(stage.cost, stage.z)
    slope = casadi.substitute(gradient, stage.z, casadi.SX.zeros(stage.z.shape))
    if casadi.symvar(hessian) or casadi.symvar(slope):
        return None
    hessian, slope = casadi.evalf(hessian).full(), casadi.evalf(slope).full().ravel()
    used = hessian.any(axis=0) | (slope != 0.0)
    weights = hessian[np.ix_(used, used)]
    if (np.linalg.eigvalsh(weights) <= 0.0).any():
        return None
    return np.eye(used.size)[used], weights, -np.linalg.solve(weights, slope[used])


def _set_cost(ocp: Any, suffix: str, stage: Stage, squares: tuple[Array, Array, Array] | None) -> None:
    if squares is None:
        setattr(ocp.cost, f"cost_type{suffix}", "EXTERNAL")
        setattr(ocp.model, f"cost_expr_ext_cost{suffix}", stage.cost)
    elif squares[2].size:  # a constant needs no term
        selection, weights, reference = squares
        nx = stage.x.numel()
        fields = {"cost_type": "LINEAR_LS", "Vx": selection[:, :nx], "W": weights, "yref": reference}
        for name, value in (fields | ({} if suffix else {"Vu": selection[:, nx:]})).items():
            setattr(ocp.cost, name + suffix, value)
