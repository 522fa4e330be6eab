"""Feed a reactor for the most product. A ⇌ 2 B is always at equilibrium, and B, which turns to product, is limited."""

from docpcore import solve
from docptools import Algebraic, discretize


def balances(x, u, z):
    making = 0.8 * z[1]
    return [u[0] - making / 2, making]


def equilibrium(x, u, z):
    a, b = z
    return [a + b / 2 - x[0], b**2 - 0.5 * a]


problem = discretize(
    balances,
    algebraic=Algebraic(equilibrium, guess=[0.1, 0.2], lower=0, upper=[None, 0.6], names=["A", "B"]),
    running_cost=lambda x, u, z: 0.2 * u[0] ** 2,
    terminal_cost=lambda x: -x[1],
    method="radau5",
    horizon=30,
    duration=6,
    x0=[0.2, 0],
    nu=1,
    u_bounds=(0, 1),
    state_names=["reactant", "product"],
    control_names=["feed"],
)
result = solve(problem)
print(f"{result.status}: product {result['product'][-1]:.4f}, with B up to {result['B'].max():.4f}")
