"""Find the columns of a table that say which period each row is, and every way to read them.

The input is columns of text, whatever file they came from. `stage_rows` judges the readings.
"""

import contextlib
import dataclasses
import functools
import itertools
import re
import statistics
from collections.abc import Callable, Iterator, Sequence
from datetime import datetime, timedelta
from typing import NamedTuple, TypeVar

from .dates import MONTH_NUMBERS, NO_YEAR, ORDERS, WEEKDAY_NUMBERS, YEARS, moment, plain, seconds_of_day
from .table_cells import possible_marks, value
from .time_scales import DAY, HOUR, Scale, calendar_scales, unwrapped

_KINDS = {
    word: kind
    for kind, words in {
        "date": "date datum dato fecha дата 日期 日付 datetime timestamp zeitstempel yearmonth yyyymm yyyymmdd",
        "year": "year yr yyyy jahr annee ano anno jaar",
        "quarter": "quarter qtr quartal trimestre kwartaal",
        "month": "month monat mois mes mese maand",
        "week": "week wk woche kalenderwoche semaine semana settimana",
        "day": "day doy weekday tag wochentag jour dia giorno dag",
        "hour": "hour hr stunde heure hora ora uur",
        "minute": "minute",
        "period": "period periode periodo slot interval",
        "stage": "stage step timestep k schritt stufe etape",
        "time": "time t zeit uhrzeit temps tiempo tijd",
    }.items()
    for word in words.split()
}
_PREFIXES = _KINDS | {"q": "quarter", "m": "month", "w": "week", "kw": "week", "h": "hour", "fy": "year"}
# Words that leave a name a period's name: "water year" is one, "cost per year" is not.
_QUALIFIERS = re.compile(
    r"\b(no|nr|number|index|id|name|start|end|ending|beginning|calendar|iso|fiscal|water|local|utc|settlement|s|h)\b"
)
_CYCLES: dict[str, tuple[tuple[int, ...], ...]] = {
    "quarter": ((4,),),
    "month": ((12,),),
    "week": ((52, 53),),
    "day": ((7,), (28, 29, 30, 31), (365, 366)),
    "hour": ((24,),),
    "minute": ((60,),),
    "period": ((12,), (24,), (48,), (96,)),
}
# Day numbers of a spreadsheet for 1927 to 2173; smaller numbers are more likely a count of days.
_SERIAL_DAYS, _SERIAL_ORIGIN = (10_000, 100_000), datetime(1899, 12, 30)
_PREFIXED = re.compile(r"([a-z]+)[ ._=-]*(\d{1,9})")
_CELLS_TO_RECOGNISE = 60
STEP_TOLERANCE = 0.1  # of the usual step: for rounded times (0.33, 0.67) and a logger's jitter

_T = TypeVar("_T")


class TextColumn(NamedTuple):
    name: str
    cells: Sequence[str]


@dataclasses.dataclass(frozen=True)
class Periods:
    """One way to read the period of each row."""

    columns: tuple[TextColumn, ...]
    rows: Sequence[int]  # those whose label can be read in this way
    scale: Scale  # with a position for each of `rows`
    is_count: bool = False  # bare numbers, which may count down to the end
    moments: Sequence[datetime] | None = None

    def label(self, row: int) -> str:
        return " ".join(column.cells[row] for column in self.columns).strip()

    @functools.cached_property
    def steps(self) -> list[float]:
        return [after - before for before, after in itertools.pairwise(self.scale.positions)]

    @functools.cached_property
    def usual_step(self) -> float:
        """Negative if most rows go back in time."""
        size = statistics.median_low([abs(step) for step in self.steps if step] or [0])
        return size if sum((step > 0) - (step < 0) for step in self.steps) >= 0 else -size

    @functools.cached_property
    def odd_steps(self) -> list[int]:
        usual = self.usual_step
        return [i for i, step in enumerate(self.steps) if abs(step - usual) > STEP_TOLERANCE * abs(usual)]

    @property
    def misfit(self) -> int:
        """An unreadable label weighs more than the two odd steps round a misplaced row."""
        return 3 * (len(self.columns[0].cells) - len(self.rows)) + len(self.odd_steps)

    @property
    def mostly_fits(self) -> bool:
        return 2 * self.misfit < len(self.rows)


def best_readings(
    columns: Sequence[TextColumn], *, is_chosen: bool = False, orders: Sequence[str] = ORDERS
) -> list[Periods]:
    """The readings that fit best, the most orderly first; none if no column holds periods.

    `is_chosen` says that the user has named the columns, so their numbers count periods whatever they are called.
    """
    by_kind = {kind: column for column in reversed(columns) if (kind := period_kind(column))}
    times = _times_of_day(columns, by_kind)
    dated = list(_from_parts(by_kind, times))
    dated += [p for i, column in enumerate(columns) for p in _from_dates(column, times, i == 0, orders)]
    readings = [periods for periods in dated if periods.usual_step]
    # A year beside a count of its periods says less than the count does.
    if all(2 * periods.steps.count(0) >= len(periods.steps) for periods in readings):
        counts = [p for column in columns for p in _from_counts(column, times, is_chosen) if p.usual_step]
        # Row numbers run evenly whatever is wrong with the months beside them.
        if any(not p.is_count and p.mostly_fits for p in counts):
            counts = [p for p in counts if period_kind(p.columns[0]) != "stage"]
        readings += [p for p in counts if not any(dates.usual_step < 0 for dates in readings) or p.usual_step < 0]
    # The hours alone would hide a missing day, and the years alone a missing month.
    spanned = [{column.name for column in periods.columns} for periods in readings]
    fitting = [names for names, p in zip(spanned, readings, strict=True) if p.mostly_fits]
    readings = [p for names, p in zip(spanned, readings, strict=True) if not any(names < other for other in fitting)]
    least = min((periods.misfit for periods in readings), default=0)
    best = [periods for periods in readings if periods.misfit == least]
    return sorted(best, key=lambda p: (p.usual_step < 0, sum(step * p.usual_step < 0 for step in p.steps)))


def is_date(cell: str) -> bool:
    """Whether `cell` is a date, a time or a month, and no number."""
    if possible_marks(cell):
        return False
    named = plain(cell) in MONTH_NUMBERS or seconds_of_day(cell) is not None
    return named or any(moment(cell, order) for order in ORDERS)


def period_kind(column: TextColumn) -> str:
    """What the column's name, or else its labels ("March", "Week 3"), say that it counts; "" if nothing."""
    words = re.sub(r"\(.*\)|\[.*\]|[\W_]+", " ", plain(column.name))
    words = re.sub(r" of (the )?(water )?(day|week|month|year)", "", words)
    kinds = [_KINDS.get(word, "") for word in _QUALIFIERS.sub("", words).split()]
    if kinds and all(kinds) and column.name not in ("T", "K"):  # those are temperatures and gains
        return kinds[-1] if len(kinds) == 1 or kinds[-1] == "stage" else "date"
    if _mostly(column, lambda cell: MONTH_NUMBERS.get(plain(cell))):
        return "month"
    if _mostly(column, lambda cell: WEEKDAY_NUMBERS.get(plain(cell))):
        return "day"
    prefixes = {match[1] for cell in column.cells[:2] if (match := _PREFIXED.fullmatch(plain(cell)))}
    return _PREFIXES.get(prefixes.pop(), "") if len(prefixes) == 1 else ""


def _mostly(column: TextColumn, read: Callable[[str], object]) -> bool:
    filled = [cell for cell in column.cells if cell]
    sample = filled[:: 1 + len(filled) // _CELLS_TO_RECOGNISE]
    return 2 * sum(read(cell) is not None for cell in sample) > len(sample)


def _count(cell: str, kind: str) -> float | None:
    text = plain(cell)
    if marks := possible_marks(text):
        return number if abs(number := value(text, marks[0])) < float("inf") else None
    if match := _PREFIXED.fullmatch(text):
        return int(match[2]) if match[1] in _PREFIXES else None
    first, second = (WEEKDAY_NUMBERS, MONTH_NUMBERS) if kind == "day" else (MONTH_NUMBERS, WEEKDAY_NUMBERS)
    return first.get(text) or second.get(text)


def _filled_down(column: TextColumn) -> list[str]:
    """A year or a day may be written only where it changes, as in merged cells."""
    cells = list(column.cells)
    for row in range(1, len(cells)):
        cells[row] = cells[row] or cells[row - 1]
    return cells


def _readable(values: Sequence[_T | None]) -> tuple[list[int], list[_T]]:
    """The rows that have a value, and their values; nothing unless they are most."""
    found = {row: item for row, item in enumerate(values) if item is not None}
    return (list(found), list(found.values())) if 2 * len(found) > len(values) else ([], [])


class _Times(NamedTuple):
    columns: tuple[TextColumn, ...]
    seconds: Sequence[float | None]


def _times_of_day(columns: Sequence[TextColumn], by_kind: dict[str, TextColumn]) -> _Times | None:
    for column in columns:
        if _mostly(column, seconds_of_day):
            return _Times((column,), [seconds_of_day(cell) for cell in column.cells])
    if "hour" not in by_kind:
        return None
    parts = tuple(by_kind[kind] for kind in ("hour", "minute") if kind in by_kind)
    counts = zip(*([_count(cell, "hour") for cell in part.cells] for part in parts), strict=True)
    seconds = [
        None if None in row else sum((count or 0) * unit for count, unit in zip(row, (HOUR, 60), strict=False))
        for row in counts
    ]
    return _Times(parts, seconds) if _readable(seconds)[0] else None


def _dated(columns: tuple[TextColumn, ...], days: Sequence[datetime | None], times: _Times | None) -> Iterator[Periods]:
    """With the time of day added, if the days need it to tell the rows apart."""
    known = [day for day in days if day]
    if times and len(set(known)) < len(known) and not any(day.hour or day.minute for day in known):
        columns += times.columns
        days = [
            day + timedelta(seconds=seconds) if day and seconds is not None and 0 <= seconds < 2 * DAY else None
            for day, seconds in zip(days, times.seconds, strict=True)
        ]
    rows, moments = _readable(days)
    for scale in calendar_scales(moments) if rows else ():
        yield (periods := Periods(columns, rows, scale, moments=moments))
        if not periods.odd_steps:
            return


def _from_dates(column: TextColumn, times: _Times | None, is_first: bool, orders: Sequence[str]) -> Iterator[Periods]:
    """Numbers such as 202401 are dates only under a period's name."""
    kind = period_kind(column)
    if not (kind or _mostly(column, lambda cell: is_date(cell) or None)):
        return
    if not (kind or is_first or times) and 2 * len(set(column.cells)) <= len(column.cells):
        return  # a note, such as the day of the last revision
    cells, seen = _filled_down(column) if times else column.cells, []
    readers: list[Callable[[str], datetime | None]] = [functools.partial(_date, order=o, kind=kind) for o in orders]
    for read in readers + [_serial_date] * (kind == "date"):
        if _mostly(column, read) and (days := list(map(functools.cache(read), cells))) not in seen:
            seen.append(days)
            yield from _dated((column,), days, times)


def _date(cell: str, order: str, kind: str) -> datetime | None:
    """10.25 and 10-11 are dates only under a name that says so; other numbers need a whole year in them."""
    if re.fullmatch(r"\d\d\.\d\d|\d\d?[-/]\d\d?", cell):
        return moment(cell, order) if kind in ("date", "year", "month") or "/" in cell else None
    if possible_marks(cell) and not re.fullmatch(r"(19|20)\d\d(\.\d\d?|\d+)|\d\d?\.(19|20)\d\d", cell):
        return None
    return moment(cell, order)


def _serial_date(cell: str) -> datetime | None:
    days = _count(cell, "date")
    is_serial = days is not None and _SERIAL_DAYS[0] <= days < _SERIAL_DAYS[1]
    return _SERIAL_ORIGIN + timedelta(seconds=round((days or 0) * DAY)) if is_serial else None


def _from_parts(by_kind: dict[str, TextColumn], times: _Times | None) -> Iterator[Periods]:
    """A year, month and day, or the like, in columns of their own."""
    usable = {kind for kind, column in by_kind.items() if _mostly(column, functools.partial(_count, kind=kind))}
    layouts = ("year month day", "year month", "year week", "year day", "year quarter", "month day", "year")
    for kinds in [layout.split() for layout in layouts if usable.issuperset(layout.split())]:
        columns = tuple(by_kind[kind] for kind in kinds)
        cells = [*map(_filled_down, columns[:-1]), _filled_down(columns[-1]) if times else columns[-1].cells]
        rows = [
            {kind: _count(cell, kind) for kind, cell in zip(kinds, row, strict=True)}
            for row in zip(*cells, strict=True)
        ]
        for first_month, shift in _year_starts(rows):
            yield from _dated(columns, [_from_fields(row, first_month, shift) for row in rows], times)


def _year_starts(rows: Sequence[dict[str, float | None]]) -> list[tuple[float, int]]:
    """A water or fiscal year begins in another month than January, and is named after its start or its end."""
    changes = [(a, b) for a, b in itertools.pairwise(rows) if a.get("year") != b.get("year")]
    firsts = {row.get("month") or 1 for row in (changes[0] if changes else (rows[0], rows[-1])) if "year" in row}
    return [(1, 0), *((first, shift) for first in sorted(firsts - {1}) for shift in (-1, 0))]


def _from_fields(fields: dict[str, float | None], first_month: float, shift: int) -> datetime | None:
    whole = {kind: int(count) for kind, count in fields.items() if count is not None and count == int(count)}
    if len(whole) < len(fields) or ("year" in whole and whole["year"] not in YEARS):
        return None
    month = whole.get("month", 3 * whole.get("quarter", 1) - 2)
    year = whole.get("year", NO_YEAR) + shift + (month < first_month)
    with contextlib.suppress(ValueError, OverflowError):
        if "week" in whole:
            return datetime.fromisocalendar(year, whole["week"], 1)
        if "month" not in whole and "day" in whole:
            return datetime(year, 1, 1) + timedelta(whole["day"] - 1)
        return datetime(year, month, whole.get("day", 1))
    return None


def _from_counts(column: TextColumn, times: _Times | None, is_chosen: bool) -> Iterator[Periods]:
    """Periods without a date: 1, 2, 3; Jan, Feb; 23:00, 00:00."""
    kind = period_kind(column)
    if times and column == times.columns[0] and (len(times.columns) > 1 or _mostly(column, seconds_of_day)):
        rows, seconds = _readable(times.seconds)
        for positions in (seconds, unwrapped(seconds, (DAY,))):
            yield Periods(times.columns, rows, Scale(positions))
    rows, counts = _readable([_count(cell, kind) for cell in column.cells]) if kind or is_chosen else ([], [])
    if not rows:
        return
    is_count = any(map(str.isdigit, column.cells[rows[0]]))
    scales = [Scale(counts, gaps_are_usual=kind == "time")]
    scales += [Scale(unwrapped(counts, cycles)) for cycles in _CYCLES.get(kind, ()) if max(counts) <= max(cycles)]
    if kind == "day" and max(counts) == 5:  # Monday to Friday
        scales.append(Scale(unwrapped(counts, (5,))))
    if kind == "day" and times and all(times.seconds[row] is not None for row in rows):
        for scale in scales:
            seconds = [DAY * day + (times.seconds[row] or 0) for row, day in zip(rows, scale.positions, strict=True)]
            yield Periods((column, *times.columns), rows, Scale(seconds), is_count)
    # "period", "step" or "t" may also name a quantity, whose values do not advance evenly.
    is_sure = column.name.casefold() == "stage" or kind not in ("period", "stage", "time")
    are_whole = all(count == int(count) for count in counts)
    is_switch = set(counts) == {0, 1} and len(counts) > 2  # such as day or night
    if not is_chosen and (is_switch or (kind in ("period", "stage") and not are_whole)):
        return
    for scale in scales:
        periods = Periods((column,), rows, scale, is_count)
        if is_chosen or (is_sure and are_whole) or 2 * len(periods.odd_steps) <= len(periods.steps):
            yield periods
