"""Move a mass one metre, from rest to rest, as fast as a bounded force can."""

from docpcore import solve
from docptools import Unknown, discretize, times

problem = discretize(
    lambda x, u: [x[1], u[0]],
    duration=Unknown(guess=1.0),
    time_cost=1.0,
    horizon=50,
    x0=[0, 0],
    x_final=[1, 0],
    nu=1,
    u_bounds=(-1, 1),
)
result = solve(problem)
print(f"{result.status}: T = {times(problem, result)[-1]:.6f}")
