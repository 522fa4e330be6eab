"""Model functions of three states and two controls, in the styles that users write."""

import dataclasses
import functools
import math
from math import cos

import casadi as ca
import numpy as np
import scipy.special as sp
from diff_support import with_constraint

A = np.array([[2.0, 0.5, 0.0], [0.1, 3.0, -1.0], [0.0, 0.4, 1.5]])


def unpack(x, u):
    a, b, c = x
    return a * b, c, 1, u[::-1], x[-1:] * 2


def fill_like(x, u):
    y = np.zeros_like(x)
    y[0], y[1:] = x[1] * u[0], u
    y += x
    y[2] *= 2
    x[x < 0] = 0.25
    return y, x, np.sin(y), np.ones_like(u) / u, np.full_like(x, u[0])


def fill_floats(x, u):
    y, m, total = np.zeros(3), np.eye(3), np.array([1.0, 2.0])
    y[0] = u[0]
    y += x
    m[0, 1:] = u
    total *= u
    return y, m @ x, np.linalg.solve(m, y), total, np.cos(y), np.linalg.eigvalsh(np.eye(2)), x[np.ones(3) > 0]


def branch(x, u):
    if x[0] > 0.4 and u[0] > 0.6:
        y = x[0] ** 2
    elif x[0] <= 0.4:
        y = np.sin(x[1])
    elif x[0] > 0.4:
        y = u[0] * x[2]
    return y, u[1] if -0.2 < u[1] < 1 else 3 * u[1]


def helper(angle, scale):
    return scale * math.sin(angle)


class Plant:
    def __call__(self, x, u):
        return math.exp(x[0]) * self.gain(u)

    def gain(self, u):
        return np.maximum(np.array([u[0], u[1]]), 0.1)


@dataclasses.dataclass(frozen=True)
class Vehicle(Plant):
    engine: Plant
    parts: dict

    def drag(self, x):
        return self.parts["laws"][0](x[0], 2.0) * self.density(x[2])

    @staticmethod
    def density(height):
        return math.exp(-height)

    def motion(self, x, u):
        assert isinstance(self, Plant)
        return self.engine(x, u) * self.gain(u) - self.drag(x)


def rotation(x):
    return np.array([[np.cos(x[0]), -np.sin(x[0]), 0], [np.sin(x[0]), np.cos(x[0]), 0], [0, x[1], 1]])


WORKING = {
    "unpack": unpack,
    "fill_like": fill_like,
    "fill_floats": fill_floats,
    "branch": branch,
    "arithmetic": lambda x, u: [2 / x, x**3, x[2] ** u[0], 2.0**x, x[2] ** -2, x[2] ** 0.5, x % 0.9, x // 0.9, +-u],
    "numpy_scalars": lambda x, u: [
        A[0, 0] * x[0] + A[1, 1] / u[0] - np.int64(2) ** x[1],
        np.sqrt(2) - x,
        (A[0, 1] < x[0]) * u[0],
        np.float32(0.5) * u,
        np.polynomial.Polynomial([1, 2, 3])(x[0]),
    ],
    "casadi_constants": lambda x, u: x[0] * ca.DM([1, 2]),
    "trigonometry": lambda x, u: [f(u) for f in (np.sin, np.cos, np.tan, np.arcsin, np.arccos, np.arctan)],
    "hyperbolic": lambda x, u: [
        *(f(u) for f in (np.sinh, np.cosh, np.tanh, np.arcsinh, np.arctanh)),
        np.arccosh(2 + u),
    ],
    "exponential": lambda x, u: [f(2 + x) for f in (np.exp, np.expm1, np.exp2, np.log, np.log1p, np.log2, np.log10)],
    "powers": lambda x, u: [np.cbrt(x), np.square(x), np.reciprocal(x), np.power(x, 2), np.sqrt(2 + x), np.sinc(x)],
    "binary": lambda x, u: [f(x[:2], u) for f in (np.hypot, np.arctan2, np.logaddexp, np.copysign, np.fmod, np.fmax)],
    "steps": lambda x, u: [x * f(x) for f in (np.sign, np.floor, np.ceil, np.trunc, np.round, np.abs, np.deg2rad)],
    "special": lambda x, u: [*(f(x) for f in (sp.expit, sp.erf, sp.erfc, sp.ndtr, sp.log_expit)), sp.xlogy(x, 2 + x)],
    "where": lambda x, u: [np.where(x > 0, x**2, u[0]), np.where(u[0] < x[0], 1, x[1]), np.heaviside(x, 0.5) * x],
    "logic": lambda x, u: [x * ((x > 0) & ~(x > 1) | (x < -0.5)), np.any(x > 1) * u, (x > 0).all() * u, np.sum(x > 0)],
    "limits": lambda x, u: [np.clip(x, -0.5, 1), np.clip(u[0], None, x[0]), x.clip(0), np.minimum(0.5, u), x.max()],
    "builtins": lambda x, u: [max(x[0], u[0]), min(x), abs(u[1]), sum(x), max(0, *u), pow(x[0], 2), round(x[0], 1)],
    "products": lambda x, u: [A @ x, x @ A, x @ x, x.dot(x), np.dot(A, x), A.dot(x), np.cross(x, A[0]), np.inner(u, u)],
    "matrices": lambda x, u: [np.diag(x) @ x, np.trace(np.outer(x, x)), np.kron(x, u), rotation(x).T @ x],
    "einsum": lambda x, u: [np.einsum("ij,j->i", A, x), np.einsum("i,ij,j", x, A, x), np.tensordot(x, A, 1)],
    "reductions": lambda x, u: [np.cumsum(x), np.diff(x), np.roll(x, 1), np.mean(x), np.prod(x), x.var(), np.std(x)],
    "order": lambda x, u: [np.sort(x), np.max(np.outer(x, u), axis=0), np.outer(x, u).sum(), np.ptp(x), x[x.argmax()]],
    "joining": lambda x, u: [
        np.concatenate([x, [1.0], u]),
        np.stack([x, A[0]]),
        np.hstack([u[0], x]),
        np.r_[u, x[0], 2],
    ],
    "shaping": lambda x, u: [
        np.append(x, u[0]),
        np.tile(u, 2),
        np.split(x, [1])[1],
        x[[2, 0]],
        np.pad(u, 1),
        x[:, None],
    ],
    "norms": lambda x, u: [*(np.linalg.norm(x, n) for n in (None, 1, 3, np.inf)), np.linalg.norm([x[0], u[1]])],
    "solve": lambda x, u: [
        np.linalg.solve(A, x),
        np.linalg.solve(np.outer(x, x**2) + A[::-1], x),
        np.linalg.det(A + x),
    ],
    "inverse": lambda x, u: [np.linalg.inv(rotation(x)), np.linalg.det(np.diag(np.r_[x, u]) + 1)],
    "cholesky": lambda x, u: [np.linalg.cholesky(np.outer(x, x) + np.eye(3)), np.linalg.matrix_power(A * x, 2)],
    "tables": lambda x, u: [np.interp(x, [-0.5, 0, 0.2, 1], [1, 3, 2, 5]), np.interp(0.5, [0, 1], u)],
    "periodic": lambda x, u: np.interp(9 * x, [3, 1, 2], [1, 4, 2], period=4),
    "polynomials": lambda x, u: [np.polyval([1, -2, 3], x[0]), np.polyval(x, u), np.poly1d([1, 2, 3])(u[0])],
    "pieces": lambda x, u: [np.select([x < 0, x > 1], [x, x**2], 3.0), np.piecewise(x, [x < 0], [np.sin, 2.0])],
    "mixed_arrays": lambda x, u: [
        np.sin(np.array([x[0], 1.0])),
        np.clip([x[0], u[1]], 0, 1),
        (np.array([x[0], 2]) > 1) * u,
    ],
    "casts": lambda x, u: [np.asarray(x, dtype=float), np.array([x[0], 1], float), x.astype(float), float(u[0])],
    "math": lambda x, u: [math.sin(x[0]), cos(x[1]), math.atan2(*u), math.sqrt(x[2]), math.log(x[2], 3), math.pi],
    "helper": lambda x, u: functools.partial(helper, scale=2.0)(x[0]) + helper(u[0], x[1]),
    "object": Plant(),
    "methods": Vehicle(Plant(), {"laws": [helper]}).motion,
    "stage": lambda x, u, p: [x[0] * np.sin(p.k), u[0] if p.k % 2 else u[1]],
    "casadi": lambda x, u: ca.vertcat(ca.sin(x[0]), ca.mtimes(A, x), ca.if_else(u[0] > 0, u[0] ** 2, 0), ca.sumsqr(x)),
    "casadi_columns": lambda x, u, p: ca.mtimes([x.T, p.weights, x]) + ca.norm_2(u - p.target) * p.k,
    "casadi_with_numpy": lambda x, u: np.array([ca.cos(x[0]), x @ x]),
}


def problem_for(name):
    return with_constraint(WORKING[name], horizon=2, parameters={"weights": A, "target": [1.0, 2.0]})
