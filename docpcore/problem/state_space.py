"""A linear system of SciPy or python-control as a model. It is known by its attributes, so neither is imported."""

from collections.abc import Callable
from typing import Any, NamedTuple

from ..data import arrays
from ..data.arrays import Array
from ..data.errors import ProblemError


class LinearSystem(NamedTuple):
    """x⁺ or dx/dt = A x + B u. The names are None where the system has none."""

    A: Array
    B: Array
    discrete: bool
    state_names: list[str] | None
    control_names: list[str] | None

    def function(self, nx: int, nu: int) -> Callable[[Any, Any], Any]:
        A, B = self.A, self.B
        if A.shape != (nx, nx) or B.shape != (nx, nu):
            raise ProblemError(
                f"The state-space system has A of shape {A.shape} and B of shape {B.shape}, but x0 has {nx} "
                f"entries and nu is {nu}. Give x0 an entry for each state, and nu the number of inputs."
            )
        return lambda x, u: A @ x + B @ u


def linear_system(model: Any) -> LinearSystem | None:
    """None for anything but a state-space object. A time step `dt` of 0 or None means continuous time."""
    if not hasattr(model, "dt"):
        return None
    if not all(hasattr(model, name) for name in "ABCD"):
        if hasattr(type(model), "to_ss"):
            raise ProblemError("A transfer function has no states. Convert it with .to_ss(), and give x0 for those.")
        return None
    # A user's own model may keep such matrices too. python-control's call is the frequency response.
    if callable(model) and not hasattr(model, "frequency_response"):
        return None
    A, B = (arrays.numbers(f"{name} of the state-space system", getattr(model, name)) for name in "AB")
    names = getattr(model, "state_labels", None), getattr(model, "input_labels", None)
    return LinearSystem(A, B, bool(model.dt), *names)
