"""The dates of the stages: as given, or from the index of a pandas series."""

import calendar
import itertools
import re
from collections.abc import Iterable, Mapping, Sequence
from datetime import UTC, date, datetime, timedelta
from typing import Any
from zoneinfo import ZoneInfo

import numpy as np

from ..data.arrays import Array
from ..data.errors import ProblemError, shown, warn_of_input

Dates = tuple[datetime, ...]

_DAY, _SHORTEST_MONTH, _SHORTEST_THIRD_OF_MONTH = timedelta(1), timedelta(27), timedelta(7)
_MONTH_END = 31
_ISO_START = re.compile(r"\d{4}-\d\d")
_GAP = 1.75  # usual steps: a missing period gives 2, and no month or third of a month is as much longer than another


class DatedSeries(np.ndarray):
    """A series that remembers the pandas index that it came with."""

    index: Any = None


def date_index_of(given: Any) -> Any:
    """The index of a pandas series or frame, if it holds dates, or ISO text as `read_csv` leaves it; else None."""
    index: Any = getattr(given, "index", None)
    kind = getattr(index, "inferred_type", "")
    if kind == "string" and len(index) and _ISO_START.match(str(index[0])) and _datetimes(index):
        return index
    return index if kind in ("datetime64", "datetime", "date", "period") else None


def with_index(key: str, table: Array, given: Any) -> Array:
    if (index := date_index_of(given)) is None:
        return table
    if fault := _index_fault(index):
        warn_of_input(f"Each row of series {key!r} is taken as the next stage, but {fault}")
    dated = table.view(DatedSeries)
    dated.index = index
    return dated


def _index_fault(index: Any) -> str:
    """What a file's dates would be refused for, with the remedy; or ""."""
    if index.inferred_type == "datetime64" and index.freq is not None and index.freq.n > 0:
        return ""
    if not (dates := _datetimes(index)):
        return "a date in its index is missing, so it gives the result no dates. Fill it in, or drop that row."
    steps = np.array([(b - a) / _DAY for a, b in itertools.pairwise(_in_utc(dates))])

    def pair(at_fault: Any) -> str:
        return "{1} follows {0}".format(*iso_text(dates[at_fault.argmax() :][:2]))

    if (steps < 0).any():
        return f"its dates do not rise: {pair(steps < 0)}. Sort it with .sort_index()."
    if (steps == 0).any():
        return f"a date repeats: {pair(steps == 0)}. Keep one row for each date."
    if _are_working_days(dates):
        days = np.array([entry.date() for entry in dates], "datetime64[D]")
        steps = np.busday_count(days[:-1], days[1:])
    if steps.size and (gaps := steps > _GAP * np.quantile(steps, 0.5, method="lower")).any():
        return f"{pair(gaps)}. Give every period a row; or, if uneven stages are meant, give .to_numpy() and `dates`."
    return ""


def dates_of(series: Iterable[tuple[str, Any]], horizon: int, *, warn: bool = False) -> Dates | None:
    """Those of the first series that has any. Rows are matched by position, whatever their dates."""
    found = {}
    for key, table in series:
        if (index := getattr(table, "index", None)) is not None and (dates := _datetimes(index)):
            found[key] = dates
    if warn:
        warn_of_other_dates(found)
    return next((completed(dates, horizon) for dates in found.values()), None)


def warn_of_other_dates(found: Mapping[str, Sequence[datetime]]) -> None:
    for (first, dates), (key, others) in itertools.product(list(found.items())[:1], list(found.items())[1:]):
        for k, (a, b) in enumerate(zip(dates, others, strict=False)):
            if a != b:
                warn_of_input(
                    f"At stage {k}, series {first!r} is dated {iso_text([a])[0]} but {key!r} is dated "
                    f"{iso_text([b])[0]}. Rows are matched by position, and the result takes the dates of {first!r}. "
                    "If that is not meant, give both the same period."
                )
                break


def read_dates(given: Any, horizon: int) -> Dates | None:
    if given is None:
        return None
    dates = _datetimes(given)
    if dates is None:
        raise ProblemError(
            "dates must be a list of dates, all with a time zone or none: datetime objects, a pandas index, or "
            f"text such as '2024-01-31'; got {shown(given)}. For numbers, give `time`."
        )
    if len(dates) not in (horizon, horizon + 1):
        raise ProblemError(f"dates needs an entry for each stage, {horizon} or {horizon + 1}, but has {len(dates)}.")
    return completed(dates, horizon)


def _datetimes(given: Any) -> list[datetime] | None:
    try:
        given = given.to_timestamp() if hasattr(given, "start_time") else given  # pandas' periods
        dates = [_datetime(entry) for entry in given]
    except (TypeError, ValueError):
        return None
    return dates if len({entry.tzinfo is None for entry in dates}) == 1 else None


def _datetime(entry: Any) -> datetime:
    entry = getattr(entry, "start_time", entry)
    if isinstance(entry, str):
        entry = datetime.fromisoformat(entry + "-01" * (len(entry) == len("2024-01")))
    elif isinstance(entry, np.datetime64):
        entry = entry.astype("datetime64[us]").item()
    if not isinstance(entry, date) or entry != entry:
        raise TypeError
    if isinstance(entry, datetime):
        plain = entry.to_pydatetime(warn=False) if hasattr(entry, "to_pydatetime") else entry
        # A zone of pytz, as pandas 2 gives, keeps its offset from UTC when a step crosses a change of the clocks.
        zone = getattr(plain.tzinfo, "zone", None)
        return plain.astimezone(ZoneInfo(zone)) if zone else plain
    return datetime(entry.year, entry.month, entry.day)


def _in_utc(dates: Sequence[datetime]) -> list[datetime]:
    """Python compares and subtracts dates of one zone by the clock on the wall."""
    return [entry.astimezone(UTC) if entry.tzinfo else entry for entry in dates]


def completed(dates: Sequence[datetime], horizon: int) -> Dates | None:
    """With a date for the final stage too. One date alone gives no step to go by."""
    if len(dates) > horizon:
        return tuple(dates[: horizon + 1])
    try:
        return (*dates, _following(dates)) if len(dates) > 1 else None
    except (ValueError, OverflowError):  # beyond the year 9999
        return None


def _following(dates: Sequence[datetime]) -> datetime:
    """One step on, by the calendar: months, parts of a month and working days are not of one length."""
    before, last = dates[-2:]
    step = last - before
    if step < _DAY:
        before, end = _in_utc(dates[-2:])
        return (end + (end - before)).astimezone(last.tzinfo) if last.tzinfo else last + step
    if len({entry.day for entry in dates}) == 1:
        days = [last.day]
    else:
        days = sorted({_MONTH_END if (entry + _DAY).day == 1 else entry.day for entry in dates})
    if step > _SHORTEST_MONTH and len(days) == 1:
        return _months_on(last, 12 * (last.year - before.year) + last.month - before.month, days[0])
    if _SHORTEST_THIRD_OF_MONTH < step <= _SHORTEST_MONTH and len(days) <= 3 and len(days) < len(dates):
        later = [day for day in days if day > last.day and (last + _DAY).day != 1]
        return _months_on(last, 0 if later else 1, (later or days)[0])
    if _are_working_days(dates):
        return last + _DAY * (3 if last.weekday() == calendar.FRIDAY else 1)
    return last + step


def _are_working_days(dates: Sequence[datetime]) -> bool:
    steps = {(b - a).days for a, b in itertools.pairwise(dates)}
    return steps >= {1, 3} and all(entry.weekday() < calendar.SATURDAY for entry in dates)


def _months_on(start: datetime, months: int, day: int) -> datetime:
    year, month = divmod(12 * start.year + start.month - 1 + months, 12)
    return start.replace(year=year, month=month + 1, day=min(day, calendar.monthrange(year, month + 1)[1]))


def are_days(dates: Sequence[datetime]) -> bool:
    return not any(entry.hour or entry.minute or entry.second or entry.microsecond for entry in dates)


def iso_text(dates: Sequence[datetime]) -> list[str]:
    """Without the time of day, if none has one."""
    if are_days(dates) and not dates[0].tzinfo:
        return [entry.date().isoformat() for entry in dates]
    return [entry.isoformat(" ") for entry in dates]
