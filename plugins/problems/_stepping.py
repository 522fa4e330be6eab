"""Cut a span of continuous time into stages."""

from collections.abc import Callable
from typing import Annotated, Any

from docpcore.plugin import Array, Option

Horizon = Annotated[int, Option("The number of stages; more of them make each step shorter.", ge=1)]


def runge_kutta(rate: Callable[[Array, Array], Array], x: Array, u: Array, h: Any) -> Array:
    """The classical fourth-order step of ẋ = rate(x, u), with u held."""
    k1 = rate(x, u)
    k2 = rate(x + k1 * (h / 2), u)
    k3 = rate(x + k2 * (h / 2), u)
    k4 = rate(x + k3 * h, u)
    return x + (k1 + 2 * (k2 + k3) + k4) * (h / 6)
