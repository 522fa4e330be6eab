"""The pluggy hooks: registration from code, and observers of a solve."""

from collections.abc import Callable, Mapping
from typing import Any

import pluggy

from ..data.status import Iteration
from ..problem.problem import Problem

hookspec = pluggy.HookspecMarker("docp")
hookimpl = pluggy.HookimplMarker("docp")


class Hooks:
    @hookspec
    def docp_plugins(self) -> Mapping[str, Mapping[str, Callable[..., Any]]] | None:
        """Offer plugins, as {kind: {name: class or factory}}."""

    @hookspec
    def docp_start(self, problem: Problem, pipeline: Mapping[str, Any]) -> None:
        """A solve begins."""

    @hookspec
    def docp_iteration(self, iteration: Iteration) -> None:
        """A driver has reported an iterate."""

    @hookspec
    def docp_finish(self, result: Any) -> None:
        """A solve has ended with this `Result`, of any status."""
