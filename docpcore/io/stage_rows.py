"""Make sure that the rows of a table are one stage each, in the order of time."""

import itertools
import re
import warnings
from collections.abc import Collection, Sequence
from datetime import datetime

from ..data.errors import FileError, InputWarning
from ..problem.stage_dates import iso_text
from .dates import NO_YEAR, ORDERS, YEARS, plain
from .periods import STEP_TOLERANCE, Periods, TextColumn, best_readings, period_kind
from .table import Table
from .table_cells import folded, possible_marks, value

_SUMMARY = re.compile(
    r"\b((sub)?tota(l|le|ls|al|ux)|sum|summe|suma|somme|somma|soma|(ins)?gesamt\w*|\w+summe|average|avg|mean"
    r"|mittel(wert)?|durchschnitt|moyenne|promedio|gemiddelde?|σ)\b"
)
# With more long steps than one in five, the stages are more likely of uneven length than missing.
_MOST_GAPS = 0.2
_FEWEST_ROWS_OF_A_SUM = 4  # among fewer, as in 1, 2, 3, the last may be the sum by chance
_ROUNDED_SUM = 1e-3
_HALF_CENTURY = 50  # years: a step back of more comes from years of two digits
_FULL_ORDERS = ("dmy", "mdy", "ymd")
_DOTTED_DATE = re.compile(r"\d\d?\. ?\d\d?\. ?\d\d")  # wherever points are the custom, the day comes first
_OTHER_YEAR = re.compile(r"water|fiscal", re.IGNORECASE)  # its month 1 need not be January


def by_stage(table: Table, period: str | bool = True, *, data: Collection[str] = (), way_out: str = "") -> Table:
    """The whole table, checked, with its earliest row first."""
    rows = StageRows(table, period, data=data, way_out=way_out)
    rows.check(range(len(table)))
    return rows.table


class StageRows:
    """A `table` with its earliest row first, and the period of each row.

    `period` is the column of periods, True to look for one outside the columns `data`, or False to take the rows
    as they stand. `way_out` ends each message, and says how to ask for that.
    """

    def __init__(
        self,
        table: Table,
        period: str | bool = True,
        *,
        data: Collection[str] = (),
        date_order: str = "",
        way_out: str = "",
    ) -> None:
        if date_order not in ("", *_FULL_ORDERS):
            raise FileError(f'{table.path}: date_order must be "dmy", "mdy" or "ymd", not {date_order!r}.')
        self._given, self._data, self._way_out, self._as_they_stand = table, data, way_out, not period
        self._columns = [column for column in table._columns() if folded(column.name) not in map(folded, data)]
        orders = (date_order, date_order.replace("y", "")) if date_order else ORDERS
        if isinstance(period, str):
            self._readings = best_readings([TextColumn(period, table._cells(period))], is_chosen=True, orders=orders)
            if not self._readings and len(table) > 1:
                raise table.error(0, period, "this column holds no dates or counts that advance. Name another.")
        else:
            self._readings = best_readings(self._columns, orders=orders) if period else []
        self._periods = periods = self._readings[0] if self._readings else None
        self._direction = -1 if periods and periods.usual_step < 0 else 1
        self.table = table._part(slice(None, None, self._direction))
        self.period_names = [column.name for column in periods.columns] if periods else []
        if periods:
            _OrderCheck(table, periods, way_out, range(0)).all_readable()

    def check(self, rows: range) -> None:
        """That these rows of `table` follow each other evenly. A fault elsewhere in the file does no harm."""
        table, periods = self._given, self._periods
        if periods is None:
            if not self._as_they_stand:
                _check_no_summary(table, self._data, self._way_out)
                self._warn_of_unread_dates()
            return
        if self._direction < 0:
            rows = range(len(table) - rows.stop, len(table) - rows.start)
        check = _OrderCheck(table, periods, self._way_out, rows)
        check.one_direction(self._readings, self._columns)
        check.even_steps()
        if self._direction < 0:
            check.warn(0, f"the newest row comes first, so the rows were read upwards, from {periods.label(-1)!r}.")

    def _warn_of_unread_dates(self) -> None:
        """Rows whose dates cannot be read may be in any order."""
        for column in self._columns:
            labels = [cell for cell in column.cells if cell and not possible_marks(cell)]
            is_dated = period_kind(column) in ("date", "month") or all(map(_has_year_and_more, labels))
            if is_dated and len(labels) == len(column.cells) > 1 and (len(set(labels)) > 1 or "#" in labels[0]):
                message = (
                    f"{labels[0]!r:.60} is no date that can be read, so the order of the rows is not checked, and the "
                    "result has no dates. Write the dates as 2024-01-31."
                )
                error = _error(self._given, 0, [column.name], message, self._way_out)
                warnings.warn(str(error), InputWarning, stacklevel=2)
                return

    def window(self, first: int, count: int) -> Table:
        table = self.table
        if first + count > len(table):
            raise FileError(
                f"{table.path}: has {data_rows(len(table) - first)} from row {table.row_number(first)} on, but {count} "
                "are needed. Start earlier, add rows, or shorten the horizon."
            )
        part = table._part(slice(first, first + count))
        # On a sheet, a row whose formulas all fail is blank too.
        if (len(table.names) == 1 or not (self._periods or table._separator)) and count < len(table):
            require_no_blank_row(part)
        return part

    def labels(self) -> list[str]:
        rows = range(len(self.table))[:: self._direction]
        return [self._periods.label(row) for row in rows] if self._periods else []

    def dates(self, *, warn: bool = True) -> Sequence[datetime] | None:
        """None unless the file says beyond doubt on which day of which year each row lies."""
        meanings = self._meanings()
        if len(meanings) != 1 and warn and (doubt := self.doubt()):
            message = f"the result has no dates. {doubt}"
            warnings.warn(str(_error(self.table, 0, self.period_names, message, "")), InputWarning, stacklevel=2)
        return meanings[0][:: self._direction] if len(meanings) == 1 else None

    def doubt(self) -> str:
        if self._may_lack_year():
            return f"{self.labels()[0]!r} may have a day or a year beside its month: write the year in four digits."
        meanings = self._meanings()
        if len(meanings) < 2 or len(self.period_names) > 1 + any(entry.hour for entry in meanings[0]):
            return ""  # a year in a column of its own may be named after its start or its end, which no key settles
        row = next(i for i, (a, b) in enumerate(zip(*meanings[:2], strict=True)) if a != b)
        first, second = iso_text([meaning[row] for meaning in meanings[:2]])
        label = self.labels()[:: self._direction][row]
        return f'{label!r} could mean {first} or {second}: give date_order = "dmy", "mdy" or "ymd".'

    def _may_lack_year(self) -> bool:
        """Whether labels such as 28-Jan fit as days and as years. Only the months Jan-24, Feb-24 are beyond doubt."""
        if (periods := self._periods) is None:
            return False
        dated = [other.moments for other in self._readings if other.moments and other.columns == periods.columns]
        with_year = [dates for dates in dated if dates[0].year != NO_YEAR]
        if len(with_year) in (0, len(dated)):
            return False
        ends_in_year = plain(periods.label(0)).endswith(f"{with_year[0][0].year % 100:02}")
        return not (ends_in_year and len({entry.month for entry in with_year[0]}) > 1)

    def _meanings(self) -> list[Sequence[datetime]]:
        if self._periods is None or _OTHER_YEAR.search(" ".join(self.period_names)) or self._may_lack_year():
            return []
        meanings: list[Sequence[datetime]] = []
        for reading in self._readings:
            dates = reading.moments
            if dates and reading.columns == self._periods.columns and dates not in meanings:
                is_whole = len(dates) == len(self.table) and len({entry.tzinfo is None for entry in dates}) == 1
                are_distinct = 2 * reading.steps.count(0) < len(reading.steps)
                if is_whole and are_distinct and all(entry.year != NO_YEAR for entry in dates):
                    meanings.append(dates)
        if _DOTTED_DATE.match(self._periods.label(0)):
            return meanings[:1]
        return meanings


def data_rows(count: int) -> str:
    return f"{count} data row" + "s" * (count != 1)


def _has_year_and_more(label: str) -> bool:
    numbers = re.findall(r"\d+", label)
    return len(numbers) >= len("dmy") and any(len(number) == 4 and int(number) in YEARS for number in numbers)


def require_no_blank_row(table: Table) -> None:
    """Where nothing else marks a row, a blank row is what a missing value looks like."""
    lines = set(map(table.row_number, range(len(table))))
    for gap in sorted(set(range(min(lines), max(lines))) - lines):
        raise FileError(
            f"{table.path}, row {gap}, column {table.names[0]!r}: this could be a missing value, which would shift "
            "the later stages. Fill it in, or delete the row."
        )


class _OrderCheck:
    def __init__(self, table: Table, periods: Periods, way_out: str, rows: range) -> None:
        self._table, self._periods, self._way_out = table, periods, way_out
        self._checked = rows[:-1]  # the steps between these rows
        # In units of the usual step, so 1 is right, 0 is a repeat, and below 0 is out of order.
        self._steps = [step / periods.usual_step for step in periods.steps]
        repeats = self._steps.count(0)
        self._rows_share_periods = repeats > 1 and 2 * repeats >= len(self._steps)

    def all_readable(self) -> None:
        periods = self._periods
        for row in sorted(set(range(len(self._table))) - set(periods.rows)):
            label, example = periods.label(row), periods.label(periods.rows[0])
            fault = f"{label!r:.60} is not a period like {example!r}" if label else "the period is missing"
            raise self._error(row, f"{fault}. If the row is a summary or a note, delete it; else correct it.")

    def one_direction(self, readings: Sequence[Periods], columns: Sequence[TextColumn]) -> None:
        periods = self._periods
        if any(other.columns == periods.columns and other.usual_step * periods.usual_step < 0 for other in readings):
            raise self._error(1, f"{self._pair(0)}, which may be earlier or later. Write the dates as 2024-01-31.")
        for i, step in enumerate(self._steps):
            if i in self._checked and (step < 0 or (step == 0 and not self._rows_share_periods)):
                first = periods.scale.positions.index(periods.scale.positions[i + 1])
                if first <= i:
                    again = f"{periods.label(i + 1)!r} repeats the period of row {self._table.row_number(first)}"
                    raise self._error(i + 1, f"{again}. Keep one of them.")
                remedy = "Sort the rows, earliest first."
                if periods.moments and abs(periods.moments[i + 1].year - periods.moments[i].year) > _HALF_CENTURY:
                    remedy += " If years have two digits, write four: 49 is read as 2049, and 50 as 1950."
                raise self._error(i + 1, f"{self._pair(i)}, which is out of order. {remedy}")
        if periods.usual_step < 0:
            stages = best_readings([column for column in columns if period_kind(column) == "stage"])
            if periods.is_count or self._rows_share_periods or any(other.usual_step > 0 for other in stages):
                raise self._error(1, f"{self._pair(0)}, but the periods must rise. Sort the rows, earliest first.")

    def even_steps(self) -> None:
        periods, steps = self._periods, self._steps
        odd = [i for i in periods.odd_steps if steps[i]]
        if periods.scale.assumption:
            self.warn(0, f"the periods follow evenly only if {periods.scale.assumption}. Each row is one stage.")
        if self._rows_share_periods:
            self.warn(steps.index(0) + 1, "several rows share each period. Each row is one stage, in the file's order.")
        if not (checked := [i for i in odd if i in self._checked]):
            return
        are_multiples = all(steps[i] > 1 and abs(steps[i] - round(steps[i])) <= STEP_TOLERANCE for i in odd)
        are_few = len(odd) <= max(1, _MOST_GAPS * len(steps))
        # As when every night or every winter is left out.
        spacings = {b - a for a, b in itertools.pairwise([-1, *odd, len(steps)])}
        recur = len(odd) > 1 and len(spacings) == 1
        if are_multiples and are_few and not (recur or periods.scale.gaps_are_usual):
            missing = round(steps[checked[0]]) - 1
            fault = f"{missing} period{' is' if missing == 1 else 's are'} missing"
            raise self._error(checked[0] + 1, f"{self._pair(checked[0])}, so {fault}. Give every period a row.")
        self.warn(
            checked[0] + 1, f"{self._pair(checked[0])}, so the periods are not evenly spaced. Each row is one stage."
        )

    def warn(self, row: int, message: str) -> None:
        warnings.warn(str(self._error(row, message)), InputWarning, stacklevel=2)

    def _pair(self, step: int) -> str:
        return f"{self._periods.label(step + 1)!r} follows {self._periods.label(step)!r}"

    def _error(self, row: int, message: str) -> FileError:
        return _error(self._table, row, [column.name for column in self._periods.columns], message, self._way_out)


def _error(table: Table, row: int, names: Sequence[str], message: str, way_out: str) -> FileError:
    place = f"{table.path}, row {table.row_number(row)}, column {' and '.join(map(repr, names))}"
    return FileError(f"{place}: {message} {way_out}".strip())


def _check_no_summary(table: Table, data: Collection[str], way_out: str) -> None:
    """Without periods, a summary shows only by its label, its lack of one, or its values."""
    columns = table._columns()
    name, labels = columns[0]
    summaries = [row for row, label in enumerate(labels) if _SUMMARY.search(plain(re.sub("[_(]", " ", label)))]
    if summaries and 2 * len(summaries) <= len(labels):
        fault = f"{labels[summaries[0]]!r:.60} looks like a summary. Delete the row or, if it is data, rename it."
        raise _error(table, summaries[0], [name], fault, way_out)
    *above, last = labels
    # A column of values may rightly end a row early, as the controls do; one of words or row numbers may not.
    are_row_numbers = all(map(str.isdecimal, above)) and all(
        float(b) - float(a) == 1 for a, b in itertools.pairwise(above)
    )
    are_labels = folded(name) not in map(folded, data) and (are_row_numbers or not any(map(possible_marks, above)))
    if not last and len(above) > 1 and all(above) and are_labels:
        fault = "only this row has no label, so it looks like a summary. Delete the row, or label it."
        raise _error(table, len(above), [name], fault, way_out)
    numeric = [column for column in columns if all(map(possible_marks, column.cells))]
    if numeric and len(above) >= _FEWEST_ROWS_OF_A_SUM and all(_ends_in_sum(column.cells) for column in numeric):
        doubt = "this is the sum of the rows above, but was read as a stage. If it is a total, delete the row."
        warnings.warn(str(_error(table, len(above), [numeric[0].name], doubt, way_out)), InputWarning, stacklevel=2)


def _ends_in_sum(cells: Sequence[str]) -> bool:
    *above, last = (value(cell, possible_marks(cell)[0]) for cell in cells)
    return sum(map(bool, above)) > 1 and abs(sum(above) - last) < _ROUNDED_SUM * abs(last)
