"""Runge–Kutta steps over one stage, with the running cost integrated by the same rule."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.polynomial import Polynomial

from docpcore.plugin import Array

# (x, time since the stage began) -> dx/dt, or the running cost
Rate = Callable[[Any, Any], Any]


class Tableau(NamedTuple):
    a: Array
    b: Array

    @property
    def implicit(self) -> bool:
        return bool(np.triu(self.a).any())


def _collocation(*nodes: float) -> Tableau:
    """aᵢⱼ is the integral of the j-th Lagrange polynomial up to node i. The last node is 1."""
    others = [
        Polynomial.fromroots(rest) if (rest := nodes[:j] + nodes[j + 1 :]) else Polynomial([1.0])
        for j in range(len(nodes))
    ]
    a = np.column_stack(
        [(basis / basis(node)).integ()(np.array(nodes)) for basis, node in zip(others, nodes, strict=True)]
    )
    return Tableau(a, a[-1])


TABLEAUX = {
    "euler": Tableau(np.zeros((1, 1)), np.ones(1)),
    "rk4": Tableau(np.diag([0.5, 0.5, 1.0], -1), np.array([1, 2, 2, 1]) / 6),
    "implicit_euler": _collocation(1.0),
    "radau3": _collocation(1 / 3, 1.0),
    "radau5": _collocation((4 - 6**0.5) / 10, (4 + 6**0.5) / 10, 1.0),
}


class Sweep(NamedTuple):
    end: Any
    points: list[tuple[Any, Any, Any]]  # state, time and quadrature weight
    residuals: list[Any]  # of an implicit method's equations


def integrate(tableau: Tableau, rate: Rate, x: Any, duration: Any, substeps: int, increments: Any) -> Sweep:
    """An implicit method reads each stage value's increment over x from `increments`."""
    h, nodes, points, residuals = duration / substeps, tableau.a.sum(axis=1), [], []
    given = iter(increments.reshape(-1, len(x)))
    for step in range(substeps):
        start, states = x, []
        slopes: list[Any] = []
        for row, node, weight in zip(tableau.a, nodes, tableau.b, strict=True):
            states.append(start + (next(given) if tableau.implicit else _combination(row, slopes, h)))
            slopes.append(rate(states[-1], (step + node) * h))
            points.append((states[-1], (step + node) * h, weight * h))
        if tableau.implicit:
            residuals += [
                state - start - _combination(row, slopes, h) for state, row in zip(states, tableau.a, strict=True)
            ]
        x = states[-1] if tableau.implicit else start + _combination(tableau.b, slopes, h)
    return Sweep(x, points, residuals)


def _combination(weights: Array, slopes: list[Any], h: Any) -> Any:
    return sum(slope * (weight * h) for weight, slope in zip(weights, slopes, strict=False) if weight)
