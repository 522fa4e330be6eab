"""The constants of the barrier method. They are for a scaled program, whose variables and cost are of size 1."""

from typing import NamedTuple


class BarrierConstants(NamedTuple):
    # The start.
    first_multiplier: float = 10.0  # at most: far above the cost's slope, a multiplier would steer the first steps
    # Without multipliers the Hessian lacks the dynamics' curvature, which may be all there is, as when a state sums the
    # cost. A first step of so many sizes shows that, and would be cut too short to find them. So they are estimated,
    aimless: float = 100.0
    estimate_delta: float = 1e-2  # with this Hessian: small, so that a variable near a limit counts for little
    warm_mu: float = 1e-2  # a warm start's μ, as a share of its KKT error
    most_warm_mu: float = 1e-2  # beyond this the earlier active set would be forgotten

    # The barrier parameter.
    least_mu: float = 0.05  # of the tolerance, so that complementarity passes with room to spare
    most_mu: float = 10.0  # times the first μ, and times the mean product
    memory: int = 4  # μ stays free while the error falls below the largest of so many earlier ones,
    enough_fall: float = 0.9999  # by at least this factor
    fixed_mu: float = 0.8  # of the mean product, on a switch to the monotone rule
    solved: float = 10.0  # a barrier problem is solved when its error is this many times μ
    mu_factor: float = 0.2  # μ then falls by this factor, or by its root if that is smaller
    large_terms: float = 100.0  # above this, the dual residual is taken relative to its terms
    # While steps are damped, the gap Σμ is at least this share of what each gains. Less would jam them on the limits.
    gap_share: float = 0.05

    # The regularisation δ of the Hessian: Wächter and Biegler's schedule, with a quicker first search.
    first_delta: float = 1e-4
    least_delta: float = 1e-20
    most_delta: float = 1e20
    first_delta_growth: float = 30.0
    delta_factor: float = 10.0
    streak: int = 3  # after so many corrections in a row, δ = 0 is tried only once in so many steps
    # Beyond this δ the Hessian is scaled down instead: δ would inflate the multipliers, and they the Hessian.
    largest_shift: float = 10.0
    # Levenberg's term is this share of the curvature that would have given a step as short as the line search's,
    damping_share: float = 0.1
    least_damping: float = 1e-6
    deep_cut: float = 0.3  # if that kept less than this share
    boundless: float = 1e10  # sizes: so long a step calls for the term too, as only far limits give any curvature

    # A proximal term keeps the multipliers finite where the limits leave no interior.
    proximal: float = 1e-7  # times μ
    least_proximal: float = 1e-11  # the Riccati step subtracts weights of up to its inverse
    refined: float = 1e-13  # the accuracy of the solves, once unrefined ones hold the iteration back

    # The line search: Wächter and Biegler's 1 − τ_min, γ_θ, γ_φ, η_φ, s_θ, s_φ, γ_α, κ_soc and θ_min.
    margin: float = 0.01
    theta_margin: float = 1e-5
    phi_margin: float = 1e-8
    armijo: float = 1e-8
    theta_power: float = 1.1
    phi_power: float = 2.3
    shortest_share: float = 0.05
    correction_gain: float = 0.99
    theta_min: float = 1e-4
    least_margin: float = 1e-8  # of the way to the boundary, so that no slack is lost in rounding
    filter_room: int = 128  # entries; after so many for one μ the oldest goes, and the funnel remains
    funnel: float = 3.0  # θ stays below this many times its least, or 1: a filter forgets whenever μ changes
    phi_growth: float = 1e5  # a step may raise φ by this many times its size
    rounding: float = 1e-14  # of φ, and the shortest step
    reach: float = 10.0  # the longest step of any variable, in its sizes

    # A real-time iteration takes Newton steps until the limits allow this share of one, for the slacks and multipliers,
    unblocked: float = 0.9
    settled: float = 1e-2  # and the mean product w·z is this share of a stage's cost

    # Progress.
    short: float = 0.1  # a step shorter than this, or one that changes θ by less than `idle_share` of it, is idle
    idle_share: float = 1e-4
    most_idle: int = 4  # more in a row call for restoration
    blind: float = 1e-6  # below this violation rounding may hide a step's merit, so it is taken unjudged


C = BarrierConstants()
