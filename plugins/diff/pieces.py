"""The smooth problem that a solution of a kinked model also solves, for its sensitivities.

Where a kink's distance d is 0, the pieces on its two sides agree. So a solution that stays on the kink solves either
piece under the constraint d = 0. It does stay if the Lagrangian rises to both sides. This needs only the solution
and its multipliers, and not the way in which a driver got there.
"""

import copy
import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from docpcore import ProblemError
from docpcore.plugin import Array, Duals, Layout, Model, Point, Program
from docpcore.tool import LastSolve

from ..shared.tracing import TracedModel, TracedStage
from ..shared.tracing.diagnosis import quoted
from ..shared.tracing.interpreter import interpret, tabulate
from ..shared.tracing.sparsity import structure
from ..shared.tracing.switches import SwitchedStage
from .compiled_evaluator import CompiledEvaluator

_BLUR = 10.0  # times the tolerance: a share of a size that a solve cannot tell from 0
_PARALLEL = 1e-8  # normals within this angle are those of one kink, as in max(u, 0) and max(−u, 0)

Mask = NDArray[np.bool_]


class Piece(NamedTuple):
    """`last` has the smooth problem, whose constraints include each d. The arrays have a row of them for each stage."""

    last: LastSolve
    sizes: Array  # of d, for each kink that the solution lies on and that has any effect; elsewhere infinite
    held: Mask  # the solution stays on it
    priced: Mask  # the cost's slope changes there
    steers: Mask  # for a given state, it bears on the choice of its stage's control
    describe: Callable[[int, int], str]  # from the stage and the constraint


class _Local(NamedTuple):
    """A piece's expansion at each stage, in the variables' sizes. Its functions are f, and then the constraints."""

    values: Array
    slopes: Array
    gradient: Array  # of the Lagrangian
    hessian: Array


class Pieces:
    """Its program's constraints are the model's, the stage's cost and the distances, equally many at each stage."""

    def __init__(self, model: Model, traced: TracedModel) -> None:
        self._model, self._traced = model, traced

    @functools.cached_property
    def _stages(self) -> list[SwitchedStage]:
        return [SwitchedStage(stage, self._traced.holds.shape[1]) for stage in self._traced[:2]]

    @functools.cached_property
    def _program(self) -> Program:
        old, holds, stages = self._model.layout, self._traced.holds, []
        self._cost, self._count = max(old.nc, old.nc_final), max(len(own.switches) for own in self._stages)
        for own, nx in zip(self._stages, (old.nx, 0), strict=True):
            cost, constraints, distances = own.outputs[nx], own.outputs[nx + 1 :], [each.row for each in own.switches]
            rows = [own.graph.zero] * (self._cost + 1 + self._count)
            rows[: len(constraints)], rows[self._cost : self._cost + 1 + len(distances)] = (
                constraints,
                [cost, *distances],
            )
            stages.append(TracedStage(own.graph, own.variables, own.outputs[:nx], cost, rows))
        self._holds = np.hstack([holds, np.zeros((len(holds), max(len(own.held) for own in self._stages)))])
        model, traced = copy.copy(self._model), TracedModel(stages[0], stages[1], self._holds)
        model.layout = Layout(old.horizon, old.nx, old.nu, len(rows), len(rows))
        model.lower, model.upper = np.outer([-np.inf, np.inf], np.ones(model.layout.n_rows))
        return Program(model, CompiledEvaluator(model, traced, structure(traced), True))

    def piece_at(self, last: LastSolve, tolerance: float) -> Piece | None:
        """None if the model is smooth. The piece serves until the next solve."""
        if not any(own.switches for own in self._stages):
            return None
        program, size = self._program, last.point.y.size
        program.lower[:size], program.upper[:size] = last.program.lower[:size], last.program.upper[:size]
        point, duals, binding = program.new_point(), Duals(program.layout), self._widened(last.binding)
        point.y[:], duals.dynamics[:], duals.rows[:] = last.point.y, last.duals.dynamics, self._widened(last.duals.rows)
        with np.errstate(all="ignore"):
            found = self._survey(point, duals, binding[size:].reshape(len(self._holds), -1), tolerance)
        padding = (0, 0), (self._cost + 1, 0)
        sizes, (held, priced, steers) = np.pad(found[0], padding), (np.pad(own, padding) for own in found[1:])
        smooth = LastSolve(last.result, program, point, duals, binding, last.matrix)
        return Piece(smooth, np.where(sizes > 0, sizes, np.inf), held, priced, steers, self._describe)

    def _survey(self, point: Point, duals: Duals, binding: Mask, tolerance: float) -> tuple[Array, Mask, Mask, Mask]:
        """Hold the piece that the point is on, and give each d that is 0 there its multiplier."""
        nx, blur, z = self._program.layout.nx, _BLUR * tolerance, self._by_stage(point.y)
        cost, first = nx + self._cost, nx + self._cost + 1
        near, gaps, sizes = self._near(point, duals, tolerance)
        self._hold(z, near)
        base = self._expand(point, duals)
        normals = np.where(near[..., None], base.slopes[:, first:] / sizes[..., None], 0.0)
        across = np.linalg.pinv(normals, _PARALLEL)  # a column leaves one kink, and stays on the others
        centre = -np.einsum("kij,kj->ki", across, np.where(near, base.values[:, first:] / sizes, 0.0))
        curvature = abs(base.hessian).max()
        scale = max(curvature, abs(base.slopes[:, cost]).max())
        counts = np.hstack([np.ones((len(z), nx), bool), binding])
        rises, (curved, priced, steers) = np.zeros((2, *near.shape)), np.zeros((3, *near.shape), bool)
        for j in np.flatnonzero(near.any(axis=0)):
            for side, v in enumerate((across[..., j], -across[..., j])):
                self._hold(z + (centre + blur * v) * self._model.sizes, near)
                other = self._expand(point, duals)
                rises[side, :, j] = np.sum(other.gradient * v, axis=1)
                change = abs(np.einsum("kij,kj->ki", other.slopes - base.slopes, v)) + abs(other.values - base.values)
                turns = ~(change <= blur * abs(base.slopes).sum(axis=2))  # NaN counts as a change
                bends = ~(abs(np.einsum("kij,kj->ki", other.hessian - base.hessian, v)) <= blur * scale)
                curved[:, j] |= bends.any(axis=1)
                priced[:, j] |= ~(change[:, cost] <= tolerance * scale)
                steers[:, j] |= (turns & counts).any(axis=1) | bends[:, nx:].any(axis=1)
        # As for a limit, a kink binds if its margin of slope outweighs its gap.
        margins = np.nan_to_num(abs(rises).min(axis=0) / abs(rises).sum(axis=0))
        is_level = gaps * curvature <= blur * abs(rises).sum(axis=0)  # a point on the kink would pass the KKT check too
        on = near & ((gaps <= np.maximum(margins, blur)) | is_level)
        held = on & (margins > blur) & (rises.min(axis=0) > tolerance * scale)
        self._hold(z, on)
        forces = np.einsum("kij,ki->kj", np.linalg.pinv(normals * on[..., None], _PARALLEL), base.gradient)
        duals.constraints.reshape(len(z), -1)[:, self._cost + 1 :] = np.where(on, -forces / sizes, 0.0)
        matters = on & (held | curved | priced | steers)
        return np.where(matters, sizes, 0.0), held, priced, steers | normals[..., nx:].any(axis=2)

    def _near(self, point: Point, duals: Duals, tolerance: float) -> tuple[Mask, Array, Array]:
        """The kinks that may bind; and each kink's distance, in the size by which the variables' sizes change it."""
        z, first = self._by_stage(point.y), self._program.layout.nx + self._cost + 1
        gaps = self._hold(z, np.ones((len(z), self._count), bool))
        sizes = abs(self._expand(point, duals).slopes[:, first:]).sum(axis=2)
        reach = np.full(gaps.shape, np.sqrt(tolerance))  # a solve bounds the product of the gap and the margin
        for own, stages in zip(self._stages, (slice(-1), slice(-1, None)), strict=True):
            for norm in {each.gap for each in own.switches if each.is_leg}:
                legs = [j for j, each in enumerate(own.switches) if each.is_leg and each.gap == norm]
                sizes[stages, legs], reach[stages, legs] = sizes[stages, legs].sum(axis=1)[:, None], _BLUR * tolerance
        if (flat := (gaps == 0) & (sizes == 0)).any():  # such as |u·v| at u = v = 0; or d is 0 on the whole piece
            moved = self._program.new_point()
            shares = np.random.default_rng(0).uniform(0.5, 1.0, moved.y.size)
            moved.y[:] = point.y + np.sqrt(tolerance) * shares * np.resize(self._model.sizes, shares.size)
            for k, j in np.argwhere(flat & (self._expand(moved, duals).values[:, first:] != 0)):
                raise ProblemError(
                    f"The solution's derivatives cannot be found. {self._describe(k, self._cost + 1 + j)}\n"
                    "The kink's argument has no slope there. Write a smooth form, such as sqrt(a**2 + 1e-4) for abs(a)."
                )
        return (gaps / sizes <= reach) & np.isfinite(sizes), gaps / sizes, sizes

    def _hold(self, z: Array, shown: Mask) -> Array:
        """Take the piece that each stage's z is on, and show these distances. Gives all of their magnitudes."""
        model, gaps, k = self._model, np.full(shown.shape, np.inf), np.arange(len(z))
        arrays = {"y": z, "series": model.series, "holds": self._traced.holds}
        arrays["parameters"] = np.broadcast_to(model.parameters, (len(z), model.parameters.size))
        for own, stages in zip(self._stages, (k[:-1], k[-1:]), strict=True):
            nodes, count = [*own.held.values(), *(each.gap for each in own.switches)], len(own.switches)
            leaves = {
                i: arrays[node[1]][stages, node[2]] if node[0] == "load" else stages.astype(float)
                for i in own.graph.needed(nodes)
                if (node := own.graph.nodes[i])[0] in ("load", "stage")
            }
            table = tabulate(interpret(own.graph, nodes, leaves, {"parameters": model.parameters}), nodes, stages.size)
            self._holds[stages[:, None], list(own.held)] = table[:, : len(own.held)]
            gaps[stages, :count] = abs(table[:, len(own.held) :])
            columns = [each.shown for each in own.switches]
            self._holds[stages[:, None], columns] = (shown & np.isfinite(gaps))[stages, :count]
        return gaps

    def _expand(self, point: Point, duals: Duals) -> _Local:
        program, sizes, hessian = self._program, self._model.sizes, self._program.new_hessian()
        program.differentiate(point)
        program.hessian(point, duals, hessian)
        point.lagrangian_gradient(duals, gradient := np.empty(point.y.size))
        defects = np.vstack([point.defects.reshape(-1, program.layout.nx), np.zeros(program.layout.nx)])
        values = np.hstack([defects, point.constraints.reshape(len(defects), -1)])
        slopes = np.hstack([_stacked(point.dynamics), _stacked(point.jacobian)]) * sizes
        return _Local(values, slopes, self._by_stage(gradient) * sizes, _stacked(hessian) * np.outer(sizes, sizes))

    def _by_stage(self, y: Array) -> Array:
        return np.append(y, np.zeros(self._model.layout.nu)).reshape(-1, self._model.layout.nz)

    def _widened(self, rows: Any) -> Any:
        """From the model's rows to the program's."""
        old, new = self._model.layout, self._program.layout
        wide = np.zeros(new.n_rows, rows.dtype)
        wide[: old.n_variables] = rows[: old.n_variables]
        new.stage_constraints(wide)[:, : old.nc] = old.stage_constraints(rows)
        new.final_constraints(wide)[: old.nc_final] = old.final_constraints(rows)
        return wide

    def _describe(self, k: int, constraint: int) -> str:
        switch = self._stages[int(k == self._model.layout.horizon)].switches[constraint - self._cost - 1]
        return "\n".join([f"At stage {k} it lies on a kink or a jump of the model.", *quoted(switch.place)])


def _stacked(matrix: Any) -> Array:
    """Its blocks, with the final one padded to the shape of the others."""
    stages, final = matrix.blocks()
    whole = np.vstack([stages, np.zeros_like(stages[:1])])
    whole[-1, : final.shape[1], : final.shape[2]] = final[0]
    return whole
