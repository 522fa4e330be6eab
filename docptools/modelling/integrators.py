"""Steps over one stage, with integrals by the same rule: Runge–Kutta methods, and an accurate one to judge them by."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from numpy.polynomial import Polynomial

from docpcore.plugin import Array

# (x, the algebraic states, time since the stage began) -> dx/dt, or what the algebraic equations leave
Rate = Callable[[Any, Any, Any], Any]

_SMALL = 1e-3  # of the largest state: one below this is integrated to an absolute tolerance
_GAUSS_POINTS = 3  # on each step of the accurate integration


class Tableau(NamedTuple):
    a: Array
    b: Array
    order: int

    @property
    def implicit(self) -> bool:
        return bool(np.triu(self.a).any())

    def growth(self, z: complex) -> float:
        """|R(z)|: the factor of a step of length h on dx/dt = λx, for z = hλ."""
        return float(abs(1 + z * self.b @ np.linalg.solve(np.eye(self.b.size) - z * self.a, np.ones(self.b.size))))


def _radau(*nodes: float) -> Tableau:
    """aᵢⱼ is the integral of the j-th Lagrange polynomial up to node i. The last node is 1."""
    others = [
        Polynomial.fromroots(rest) if (rest := nodes[:j] + nodes[j + 1 :]) else Polynomial([1.0])
        for j in range(len(nodes))
    ]
    a = np.column_stack(
        [(basis / basis(node)).integ()(np.array(nodes)) for basis, node in zip(others, nodes, strict=True)]
    )
    return Tableau(a, a[-1], 2 * len(nodes) - 1)


TABLEAUX = {
    "euler": Tableau(np.zeros((1, 1)), np.ones(1), 1),
    "rk4": Tableau(np.diag([0.5, 0.5, 1.0], -1), np.array([1, 2, 2, 1]) / 6, 4),
    "implicit_euler": _radau(1.0),
    "radau3": _radau(1 / 3, 1.0),
    "radau5": _radau((4 - 6**0.5) / 10, (4 + 6**0.5) / 10, 1.0),
}


class Node(NamedTuple):
    x: Any
    z: Any  # the algebraic states
    elapsed: Any
    weight: Any = 0.0  # in an integral over the stage


class Sweep(NamedTuple):
    end: Node
    nodes: list[Node]
    residuals: list[Any]  # of an implicit method's equations


def integrate(
    tableau: Tableau, rate: Rate, start: Node, duration: Any, substeps: int, increments: Any, later_z: Sequence[Any]
) -> Sweep:
    """An implicit method reads each node's increment over its substep's start from `increments`.

    `later_z` has the algebraic states of each node after the start. The last of these is at the stage's end.
    """
    x, h, shares, nodes, residuals = start.x, duration / substeps, tableau.a.sum(axis=1), [], []
    z = iter(later_z if tableau.implicit else [start.z, *later_z])
    for step in range(substeps):
        given = increments.reshape(substeps, -1, len(x))[step] if tableau.implicit else None
        slopes: list[Any] = []
        for i, (row, share, weight) in enumerate(zip(tableau.a, shares, tableau.b, strict=True)):
            change = _combination(row, slopes, h) if given is None else given[i]
            nodes.append(Node(x + change, next(z), (step + share) * h, weight * h))
            slopes.append(rate(*nodes[-1][:3]))
        if given is None:
            x = x + _combination(tableau.b, slopes, h)
        else:
            x = nodes[-1].x
            residuals += [own - _combination(row, slopes, h) for own, row in zip(given, tableau.a, strict=True)]
    return Sweep(nodes[-1] if tableau.implicit else Node(x, later_z[-1], duration), nodes, residuals)


def _combination(weights: Array, slopes: Sequence[Any], h: Any) -> Any:
    return sum(slope * (weight * h) for weight, slope in zip(weights, slopes, strict=False) if weight)


@dataclass
class Accurate:
    """In `p`, it asks for an adaptive integration in place of the method's step, over the first `share` of the stage.

    One object serves one stage, and keeps what it has integrated. It learns the `order` of the method that it stood in
    for, and the `increments` of an implicit one along the accurate path, by the names of those controls.
    """

    tolerance: float = 1e-12
    share: float = 1.0
    order: int = 1
    increments: dict[str, float] = field(default_factory=dict)
    path: Any = None  # of the last sweep: x as a function of time
    _paths: dict[bytes, Any] = field(default_factory=dict)

    def sweep(self, rate: Rate, settle: Rate, start: Node, u: Array, duration: float, *, integrals: bool) -> Sweep:
        """`settle(x, z, elapsed)` solves for the algebraic states, from z. A failure gives NaN."""
        z, length = start.z, self.share * duration
        if not length:
            return Sweep(start, [start], [])

        def node(elapsed: float, weight: float = 0.0) -> Node:
            nonlocal z
            x = path(elapsed) if path else np.full(len(start.x), np.nan)
            z = settle(x, z, elapsed)
            return Node(x, z, elapsed, weight)

        path = self._paths.get(key := np.append(start.x, u).tobytes())
        if path is None or path.t_max < length:
            path = self._paths[key] = adaptive_path(rate, settle, start, length, self.tolerance)
        self.path, nodes, z = path, [], start.z
        if integrals:
            edges = np.append(path.ts[path.ts < length] if path else 0.0, length)
            places, weights = np.polynomial.legendre.leggauss(_GAUSS_POINTS)
            for first, half in zip(edges, np.diff(edges) / 2, strict=False):
                nodes += [node(first + half * (1 + at), half * w) for at, w in zip(places, weights, strict=True)]
        return Sweep(node(length), nodes, [])


def adaptive_path(rate: Rate, settle: Rate, start: Node, length: float, tolerance: float) -> Any:
    """x as a function of time, or None."""
    from scipy.integrate import solve_ivp

    x, z = start.x, start.z

    def slope(elapsed: float, x: Array) -> Array:
        nonlocal z
        z = settle(x, z, elapsed)
        if not np.isfinite(value := rate(x, z, elapsed)).all():
            raise FloatingPointError  # LSODA would shorten its step without end
        return value

    floor = 0.1 * tolerance * np.maximum(np.abs(x), _SMALL * np.abs(x).max() + 1e-9)
    try:
        with np.errstate(all="ignore"):
            found = solve_ivp(slope, (0, length), x, "LSODA", rtol=tolerance, atol=floor, dense_output=True)
    except FloatingPointError:
        return None
    return found.sol if found.success else None
