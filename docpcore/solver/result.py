"""What a solve returns."""

import math
import os
import zipfile
from dataclasses import dataclass, field, fields
from typing import TYPE_CHECKING, Any

from ..data.arrays import Array
from ..data.errors import FileError
from ..data.point import Multipliers
from ..data.status import Iteration, Residuals, Status
from ..problem.display import shown_by
from ..report.plan import context_of, table_of
from ..report.plan_file import is_table_path, write_plan
from ..report.summary import facts, summarize
from . import result_file
from .reading import FIELDS, Reader

if TYPE_CHECKING:
    import pandas

_WAYS_OUT = 'Its trajectories are in result["name"], .to_frame(), .save("plan.csv") and docptools.plot_result(result).'


class _Lazy:
    """`_known` is the dictionary of attributes, without the fields that nobody has read."""

    if TYPE_CHECKING:
        _known: dict[str, Any]


_Lazy._known = vars(_Lazy)["__dict__"]


@shown_by(summarize)
@dataclass(frozen=True, eq=False)
class Result(_Lazy):
    """The point at which a solve ended, why it ended, and how good the point is."""

    status: Status
    message: str
    cost: float
    iterations: int
    qp_iterations: int
    time: float
    setup_time: float
    residuals: Residuals
    evaluation_counts: dict[str, int]
    x: Array = field(repr=False)
    u: Array = field(repr=False)
    multipliers: Multipliers = field(repr=False)
    history: list[Iteration] = field(repr=False)
    pipeline: dict[str, Any] = field(repr=False)
    state_names: tuple[str, ...] = field(repr=False)
    control_names: tuple[str, ...] = field(repr=False)
    auxiliary: dict[str, Array] = field(repr=False)  # the trajectories of what modelling aids have added
    gap: float = field(default_factory=lambda: math.nan, repr=False)  # an estimate of the cost still to gain
    # A solver's result has only its status at first. Its other fields are read from this: the solver's reader, the
    # record and the history's rows. The arrays are views of the record, which is a quick and whole warm start.
    _flat: tuple[Reader, Array, Array | None] | None = field(default=None, init=False, repr=False)

    if not TYPE_CHECKING:  # so that a misspelt name stays an error in an editor

        def __getattr__(self, name: str) -> Any:
            if name not in FIELDS or self._flat is None:
                raise AttributeError(f"A Result has no attribute {name!r}. {_WAYS_OUT}", name=name, obj=self)
            value = self._known[name] = FIELDS[name](*self._flat)
            return value

        @property
        def __dict__(self) -> dict[str, Any]:
            for name in FIELDS if self._flat else ():
                getattr(self, name)
            return self._known

        def __dir__(self) -> list[str]:
            return sorted({*super().__dir__(), *FIELDS})

    def __getstate__(self) -> dict[str, Any]:
        # A copy's arrays are no views, and it has what it needs of the problem, whose functions may not pickle.
        return {name: getattr(self, name) for name in _STORED} | {"_context": context_of(self)}

    def __getitem__(self, name: str) -> Array:
        """A state, control, series or output by name; or "value of" a state, "stage", "date" or "time"."""
        return table_of(self)[name]

    def __contains__(self, name: object) -> bool:
        return name in self.keys()

    __iter__ = None

    def keys(self) -> list[str]:
        """The names that `result[name]` takes."""
        return list(table_of(self))

    def to_frame(self) -> "pandas.DataFrame":
        """The table of all trajectories, with a row for each stage. Its index is the date, the time or the stage."""
        return table_of(self).to_frame()

    @property
    def success(self) -> bool:
        """True only if the core's KKT check holds at (x, u)."""
        return self.status is Status.CONVERGED

    @property
    def evaluations(self) -> int:
        """How often the cost was evaluated over the horizon, with or without its gradient."""
        return self.evaluation_counts["values"] + self.evaluation_counts["derivatives"]

    def summary(self) -> dict[str, Any]:
        """The scalar fields, with the residuals and the pipeline."""
        names = ("success", "status", "message", "cost", "gap", "iterations", "qp_iterations", "evaluations")
        summary = {name: getattr(self, name) for name in (*names, "time", "setup_time")}
        return summary | {"residuals": self.residuals._asdict(), "pipeline": self.pipeline}

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the table, if the name ends in .csv or .xlsx; otherwise the whole result, as JSON for `load`."""
        if is_table_path(path):
            write_plan(path, plan := table_of(self), facts(self, plan))
        else:
            result_file.write(path, self.summary(), {name: getattr(self, name) for name in _STORED}, context_of(self))

    @staticmethod
    def load(path: str | os.PathLike[str]) -> "Result":
        """Read the JSON that `save` wrote, for example to use as a guess."""
        if zipfile.is_zipfile(path):
            raise FileError(f"{path}: is a workbook, not a whole result. Save one as .json to load it again.")
        stored, context = result_file.read(path, _STORED)
        result = Result(**stored)
        result._known["_context"] = context
        return result


_STORED = [own.name for own in fields(Result) if own.init]
