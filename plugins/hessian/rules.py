"""The quasi-Newton formulas, each for one block."""

from typing import Final

from docpcore.native import Array2, Shared, dot, scalar_kernel
from docpcore.plugin import Array

from .secant import add_outer

_NO_STEP = 1e-200  # an sᵀBs whose inverse would soon overflow


class DampedBfgs(Shared):
    """B += rrᵀ/sᵀr − BssᵀB/sᵀBs, where r = θy + (1 − θ)Bs has Powell's θ, so that sᵀr >= damping · sᵀBs.

    With `whole`, the inner products are those of the whole matrix: that is the Gangster operator.
    """

    _damping: Final[float]
    _whole: Final[bool]
    _totals: tuple[float, float]

    def __init__(self, damping: float, *, whole: bool) -> None:
        self._damping, self._whole = damping, whole

    @scalar_kernel
    def begin(self, sbs: float, sy: float) -> None:
        self._totals = sbs, sy

    @scalar_kernel
    def update(self, b: Array2, s: Array, y: Array, bs: Array) -> None:
        sbs, sy = self._totals if self._whole else (dot(s, bs), dot(s, y))
        if sbs > _NO_STEP:
            theta = 1.0 if sy >= self._damping * sbs else (1.0 - self._damping) * sbs / (sbs - sy)
            for i in range(y.size):
                y[i] = theta * y[i] + (1.0 - theta) * bs[i]
            add_outer(b, y, 1.0 / (theta * sy + (1.0 - theta) * sbs))
            add_outer(b, bs, -1.0 / sbs)


class RankOne(Shared):
    """B += rrᵀ/rᵀs, with r = y − Bs."""

    _skip: Final[float]

    def __init__(self, skip: float) -> None:
        self._skip = skip

    @scalar_kernel
    def begin(self, sbs: float, sy: float) -> None:
        pass

    @scalar_kernel
    def update(self, b: Array2, s: Array, y: Array, bs: Array) -> None:
        for i in range(y.size):
            y[i] -= bs[i]
        rs = dot(y, s)
        if rs**2 > self._skip**2 * dot(y, y) * dot(s, s) + _NO_STEP**1.5:
            add_outer(b, y, 1.0 / rs)
