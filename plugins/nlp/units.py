"""What the guess, the limits and the model's slopes show about the sizes of the variables and constraints.

One sign alone misleads: a bound may stand for no limit, a guess may be near 0 by chance, and a large value may
be an offset. So a size other than 1 needs two that agree.
"""

from functools import cached_property

import numpy as np

from docpcore.plugin import Array, Point, Program, StageMatrix
from docpnative.arrays import Array2, Entries
from docpnative.jit import kernel

_TINY, _SMALL = 2.0**-7, 2.0**-3  # beside a tiny variable, the small ones are rescaled too
_HUGE, _HUGE_IF_WARM = 2.0**8, 2.0**12  # it is a cold start that suffers most
_AIM = 16.0  # the size to which a huge quantity is brought


class Units:
    """`variables` has a unit for each state and control, and `rows` for each row of a stage and then of the end."""

    def __init__(self, program: Program, point: Point) -> None:
        self._program, self._point, layout = program, point, program.layout
        self.variables, self.rows = np.ones(layout.nz), np.ones(layout.nc + layout.nc_final)
        self._slopes = np.zeros(point.dynamics.sparsity.stage.size)
        self._defects = point.defects.reshape(-1, layout.nx)

    def find(self, *, warm: bool) -> bool:
        """Set the units at the differentiated point. False if all are 1."""
        point, limits, huge = self._point, (self._program.lower, self._program.upper), _HUGE_IF_WARM if warm else _HUGE
        a = point.dynamics
        arguments = point.y, *limits, self._defects, a.stages, a.entries, self._slopes, self.variables
        found = _find_tiny(*arguments, _TINY) and _find_tiny(*arguments, _SMALL)
        if _any_above(point.y, *limits, point.layout.nz, huge):
            found |= self._find_huge(huge)
        if self.rows.size:
            found |= self._find_rows(huge if found else np.inf)
        return found

    def _by_column(self, values: Array) -> Array:
        """The largest over the horizon, for each state and control."""
        layout = self._point.layout
        return np.append(layout.states(values).max(axis=0), layout.controls(values).max(axis=0))

    def _find_huge(self, huge: float) -> bool:
        point, layout = self._point, self._point.layout
        nx, n = layout.nx, layout.n_variables
        lower, upper = self._program.lower[:n], self._program.upper[:n]
        guesses, ranges = self._by_column(np.abs(point.y)), self._by_column(upper - lower)
        slopes = _largest_block(point.dynamics)
        coupling, drives = slopes[:, :nx] * (1.0 - np.eye(nx)), slopes[:, nx:]

        # A huge guess counts if the state can also change by that much, a huge range if the model is mild across it.
        pushes = np.where(np.isfinite(ranges), ranges, np.maximum(guesses, 1.0))
        changes = layout.horizon * (drives @ pushes[nx:] + np.abs(self._defects).max(axis=0)) + np.ptp(point.x, axis=0)
        changes += layout.horizon * coupling @ np.minimum(changes, guesses[:nx])
        sizes = np.minimum(np.minimum(guesses, ranges)[:nx], changes)
        wide = np.where(np.isfinite(ranges) & (ranges > huge), ranges, 0.0)
        if (wide[:nx] > _AIM * sizes).any() and self._is_mild(0.1 * wide):
            sizes = np.maximum(sizes, np.minimum(wide[:nx], changes))
        if has_huge_state := sizes.max() > huge:
            # Beside one huge state, so are those that start huge, are driven as far, or must drive it.
            driven = layout.horizon * (drives @ pushes[nx:] + coupling @ sizes)
            driving = _needed(np.where(sizes > huge, sizes, np.inf), coupling, layout.horizon)
            company = np.minimum(np.maximum.reduce([guesses[:nx], driven, driving]), ranges[:nx])
            sizes = np.where(sizes > huge, sizes, np.minimum(company, sizes.max()))
        else:
            sizes.fill(1.0)

        # A control is huge if it must be so to move the states; without a huge state, its bounds must agree.
        needed = _needed(np.maximum(sizes, 1.0), drives, max(0.1 * layout.horizon, 1.0))
        controls = np.minimum(np.where(needed, needed, guesses[nx:]), (ranges if has_huge_state else wide)[nx:])
        sizes = np.append(sizes, controls)
        if sizes.max() <= huge:
            return False
        np.copyto(self.variables, sizes / _AIM, where=sizes > 2 * _AIM)
        return True

    @cached_property
    def _probe(self) -> Point:
        return self._program.new_point()

    def _probed(self, steps: Array) -> bool:
        """Differentiate at a point that far off, towards the further bound."""
        program, y = self._program, self._point.y
        upward = program.upper[: y.size] - y >= y - program.lower[: y.size]
        self._probe.y[:] = y + np.where(upward, 1.0, -1.0) * np.resize(steps, y.size)
        program.model.project(self._probe.y)
        return program.differentiate(self._probe)

    def _is_mild(self, steps: Array) -> bool:
        """Whether no slope grows tenfold over these steps, and no constraint that holds fails by much."""
        point, probe, program = self._point, self._probe, self._program
        if not self._probed(steps):
            return False
        pairs = (
            (point.gradient, probe.gradient),
            (point.dynamics.data, probe.dynamics.data),
            (point.jacobian.data, probe.jacobian.data),
        )
        limits = np.abs([program.lower[point.y.size :], program.upper[point.y.size :]])
        room = max(limits.max(where=np.isfinite(limits), initial=0.0), np.abs(point.constraints).max(initial=0.0))
        return all(np.abs(far).max(initial=0.0) <= 10 * np.abs(near).max(initial=0.0) for near, far in pairs) and (
            np.abs(probe.constraints).max(initial=0.0) <= 100 * (room or np.inf)
        )

    def _find_rows(self, huge: float) -> bool:
        """A row's size is its steepest slope in the new variables. It is tiny only if its values agree."""
        self.rows.fill(0.0)
        self._raise_rows(self._point.jacobian)
        sizes = self.rows.tolist()
        if min(sizes) < _TINY and self._probed(0.5 * self.variables):
            self._raise_rows(self._probe.jacobian)
        elif max(sizes) <= huge:
            self.rows.fill(1.0)
            return False
        odd = ((self.rows > 1e-100) & (np.maximum(self.rows, self._row_values()) < _TINY)) | (self.rows > huge)
        self.rows[~odd] = 1.0
        return bool(odd.any())

    def _raise_rows(self, c: StageMatrix) -> None:
        _raise_to_slopes(c.stages, c.final, c.entries, self._point.layout.nc, self.variables, self.rows)

    def _row_values(self) -> Array:
        """Each row's largest value or finite limit."""
        program, layout = self._program, self._point.layout
        sizes = np.nan_to_num(np.abs([self._point.rows, program.lower, program.upper]), posinf=0.0).max(axis=0)
        return np.append(layout.stage_constraints(sizes).max(axis=0), layout.final_constraints(sizes))


def _needed(sizes: Array, slopes: Array, stages: float) -> Array:
    """For each column, how large it must be to move some state by its size in so many stages; 0 if it moves none."""
    with np.errstate(divide="ignore"):
        least = (sizes[:, None] / (stages * slopes)).min(axis=0)
    return np.where(np.isfinite(least), least, 0.0)


def _largest_block(matrix: StageMatrix) -> Array:
    pattern = matrix.sparsity.stage
    block = np.zeros(pattern.shape)
    block[pattern.rows, pattern.columns] = np.abs(matrix.stages).max(axis=0)
    return block


@kernel
def _raise_to_slopes(stages: Array2, final: Array, entries: Entries, nc: int, units: Array, rows: Array) -> None:
    count = stages.shape[1]
    for k in range(stages.shape[0]):
        for e in range(count):
            rows[entries[0, e]] = max(rows[entries[0, e]], abs(stages[k, e]) * units[entries[1, e]])
    for e in range(final.size):
        row = nc + np.int64(entries[0, count + e])
        rows[row] = max(rows[row], abs(final[e]) * units[entries[1, count + e]])


@kernel
def _any_above(y: Array, lower: Array, upper: Array, nz: int, huge: float) -> bool:
    """Whether a guess or a finite range is huge, on some of the stages from the last back."""
    horizon = y.size // nz
    for k in range(horizon, -1, -1 - horizon // 16):
        for i in range(k * nz, min((k + 1) * nz, y.size)):
            if abs(y[i]) > huge or huge < upper[i] - lower[i] < np.inf:
                return True
    return False


@kernel
def _find_tiny(
    y: Array,
    lower: Array,
    upper: Array,
    defects: Array2,
    a: Array2,
    entries: Entries,
    slopes: Array,
    sizes: Array,
    tiny: float,
) -> bool:
    """Set each variable's size if it is tiny, and 1 if not. True if one is.

    A control is tiny if its bounds are. A state is, if its bounds are, or else both its guess and how far the
    controls and the other states can drive it: a state that merely starts near 0 is not.
    """
    (horizon, nx), nz, suspects = defects.shape, sizes.size, 0
    for j in range(nz):
        sizes[j] = 0.0
        for i in range(j, y.size, nz):
            sizes[j] = max(sizes[j], abs(y[i]) if j < nx else max(-lower[i], upper[i]))
            if sizes[j] >= tiny:
                break
        suspects += sizes[j] < tiny
    if not suspects:
        sizes[:] = 1.0
        return False
    for e in range(slopes.size):
        slopes[e] = 0.0
        for k in range(0, horizon, 1 + horizon // 16):
            slopes[e] = max(slopes[e], abs(a[k, e]))
    for j in range(nz):
        sizes[j] = sizes[j] if sizes[j] < tiny else 1.0
        for k in range(horizon if j < nx and sizes[j] < tiny else 0):
            sizes[j] = max(sizes[j], abs(defects[k, j]))
    for _ in range(nx):
        grown = False
        for e in range(slopes.size):
            row, column = entries[0, e], entries[1, e]
            reach = min(horizon * slopes[e] * sizes[column], 1.0)
            # A chain of states passes a size on, but a loop of them must not inflate it.
            if row != column and reach > sizes[row] * (1.0 if column >= nx else 1e3):
                sizes[row], grown = reach, True
        if not grown:
            break
    found = False
    for j in range(nz):
        bound = 0.0
        for i in range(j, y.size, nz):
            bound = max(bound, -lower[i], upper[i])
            if bound >= tiny:
                break
        size = min(sizes[j], bound) if bound < tiny else sizes[j]
        sizes[j] = size if 1e-100 < size < tiny else 1.0
        found |= sizes[j] < 1.0
    return found
