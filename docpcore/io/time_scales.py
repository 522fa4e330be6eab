"""Scales on which the periods of a calendar lie evenly: seconds, months, working days and the like."""

import calendar
import itertools
import statistics
from collections.abc import Iterator, Sequence
from datetime import datetime, timedelta
from typing import NamedTuple

from .dates import NO_YEAR

HOUR, DAY = 3600, 86400
_SHORTEST_MONTH, _SHORTEST_THIRD_OF_MONTH = 28 * DAY, 8 * DAY
# Clocks change in the small hours of a Sunday in spring or autumn.
_CLOCK_CHANGE_MONTHS, _LAST_CLOCK_CHANGE_HOUR = (3, 4, 9, 10, 11), 4


class Scale(NamedTuple):
    positions: Sequence[float]
    assumption: str = ""  # what must be true for the periods to lie evenly; the user is told
    gaps_are_usual: bool = False


def calendar_scales(moments: Sequence[datetime]) -> Iterator[Scale]:
    """The plainest scale comes first."""
    local = [moment.replace(tzinfo=None) for moment in moments]
    seconds = [(moment - datetime.min).total_seconds() for moment in local]
    if all(moment.year == NO_YEAR for moment in local):
        yield Scale(unwrapped(seconds, (366 * DAY,)))
        yield Scale(unwrapped(_without_leap_days(local, seconds), (365 * DAY,)))
        return
    offsets = [(moment.utcoffset() or timedelta()).total_seconds() for moment in moments]
    step = statistics.median_low([abs(b - a) for a, b in itertools.pairwise(seconds) if a != b] or [0])
    months = [12 * moment.year + moment.month for moment in local]
    if step >= _SHORTEST_MONTH:
        yield Scale(months)
    if _SHORTEST_THIRD_OF_MONTH <= step < _SHORTEST_MONTH:
        days = [31 if (moment + timedelta(1)).day == 1 else moment.day for moment in local]
        if len(parts := sorted(set(days))) <= 3:
            yield Scale([len(parts) * month + parts.index(day) for month, day in zip(months, days, strict=True)])
    yield Scale([second - offset for second, offset in zip(seconds, offsets, strict=True)])
    if any(offsets) and step > HOUR:
        yield Scale(seconds)
    if not any(offsets) and step <= HOUR:
        yield Scale(_without_clock_changes(local, seconds, step), "the clocks change for daylight saving")
    if step <= DAY:
        if not any((moment.month, moment.day) == (2, 29) for moment in local):
            yield Scale(_without_leap_days(local, seconds), "29 February is left out on purpose")
        if all(moment.weekday() < calendar.SATURDAY for moment in local):  # datetime.min is a Monday
            yield Scale([second - 2 * DAY * (second // (7 * DAY)) for second in seconds], gaps_are_usual=True)


def unwrapped(values: Sequence[float], cycles: Sequence[float]) -> list[float]:
    """Count on where `values` start again, as months do. A cycle may have several lengths, as a month has."""
    positions = list(values[:1])
    for before, after in itertools.pairwise(values):
        step = after - before
        if not -min(cycles) / 2 < step <= min(cycles) / 2:
            length = min((cycle for cycle in cycles if cycle > abs(step)), default=max(cycles))
            step += length if step < 0 else -length
        positions.append(positions[-1] + step)
    return positions


def _without_leap_days(local: Sequence[datetime], seconds: Sequence[float]) -> list[float]:
    passed = (calendar.leapdays(1, moment.year + (moment.month > 2)) for moment in local)
    return [second - DAY * count for second, count in zip(seconds, passed, strict=True)]


def _without_clock_changes(local: Sequence[datetime], seconds: Sequence[float], step: float) -> list[float]:
    """Undo at most one jump of an hour in each month."""
    step = step if seconds[-1] >= seconds[0] else -step
    positions, changed = list(seconds[:1]), set()
    for moment, (before, after) in zip(local[1:], itertools.pairwise(seconds), strict=True):
        is_change = (
            abs(after - before - step) == HOUR
            and moment.weekday() == calendar.SUNDAY
            and moment.month in _CLOCK_CHANGE_MONTHS
            and moment.hour <= _LAST_CLOCK_CHANGE_HOUR
            and (moment.year, moment.month) not in changed
        )
        if is_change:
            changed.add((moment.year, moment.month))
        positions.append(positions[-1] + (step if is_change else after - before))
    return positions
