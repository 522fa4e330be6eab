"""The option that every problem with a fixed time span has."""

from typing import Annotated

from docpcore.plugin import Option

Horizon = Annotated[int, Option("The number of stages; more of them make each step shorter.", ge=1)]
