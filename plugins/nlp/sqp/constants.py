"""The constants of SQP. They are for a scaled program, whose variables and cost are of size 1."""

from typing import NamedTuple


class SqpConstants(NamedTuple):
    # Early QPs are solved loosely. That saves work, and keeps the iterates off their limits while the model is poor.
    first_tolerance: float = 1.0
    warm_tolerance: float = 1e-4
    tolerance_share: float = 0.1  # of the last QP's tolerance, and at the least of the solve's
    forcing_power: float = 1.5  # of the KKT error: a tolerance below that keeps the convergence superlinear

    # The linearisation contradicts itself if the step misses an equality by this share of a violation that large.
    shortfall: float = 0.1
    contradiction: float = 1e-4

    # Levenberg's term.
    proximal: float = 1e-8  # always there after the first steps: where the solution is not unique, each QP would
    plain_steps: int = 3  # move it, and the defects would never settle
    deep_cut: float = 0.05  # a step shorter than this raises the term, by at most `damping_factor`
    damping_factor: float = 10.0
    failure_damping: float = 1e-2  # after no step at all
    most_damping: float = 1e4

    # The line search.
    armijo: float = 0.1
    least_cut: float = 0.1  # quadratic interpolation shortens a step by a factor between these
    most_cut: float = 0.7
    shortest: float = 1e-10
    reach: float = 10.0  # the longest step of any variable, in its sizes
    violation_growth: float = 3.0  # no merit function may buy more violation than this many times max(θ, 1)
    rounding: float = 1e-14  # of the merit, and of the variables
    far: float = 1e30  # how far a ray is followed before the problem is called unbounded,
    ray_violation: float = 1e-6  # and how feasible it must be there

    # Powell's merit function.
    first_pause: int = 4  # iterations without credit after it was not repaid; it doubles each time
    longest_pause: int = 2**40  # as good as for ever, and far from an overflow
    repaid: float = 0.01  # the share of Armijo's decrease that repays it

    # Schittkowski's.
    most_penalty: float = 1e12  # times the cost's unit
    penalty_growth: float = 10.0
    most_raises: int = 4

    # Progress.
    short: float = 0.1  # a step shorter than this is idle
    most_idle: int = 4  # more in a row call for restoration
    most_failures: int = 4  # searches in a row that find no step
    most_warm_idle: int = 12  # QPs start cold after this, since they may be handing on multipliers that have grown


C = SqpConstants()
