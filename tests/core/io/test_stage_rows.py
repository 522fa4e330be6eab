"""A table that is read by stage gives its rows in the order of time, or says what is wrong with them."""

import warnings
from datetime import datetime, timedelta

import numpy as np
import pytest

from docpcore import FileError, InputWarning
from docpcore.io.stage_rows import by_stage
from docpcore.plugin import read_table

pytestmark = pytest.mark.filterwarnings("error")

COUNT = 26
MONTHS = [datetime(2023 + k // 12, k % 12 + 1, 1) for k in range(2, 2 + COUNT)]
QUARTERS = [(2019 + k // 4, k % 4 + 1) for k in range(COUNT)]
GERMAN = ("Jan", "Feb", "März", "Apr", "Mai", "Juni", "Juli", "Aug", "Sept.", "Okt", "Nov", "Dez")


def every(start, **step):
    return [datetime.fromisoformat(start) + k * timedelta(**step) for k in range(COUNT)]


def written(moments, form):
    return [moment.strftime(form) for moment in moments]


DAYS, HOURS, WEEKS = every("2024-02-20", days=1), every("2023-12-31 12:00", hours=1), every("2020-11-02", weeks=1)
DAY_FORMS = ("%Y-%m-%d", "%d/%m/%Y", "%m/%d/%Y", "%d.%m.%y", "%m/%d/%y", "%Y%m%d", "%d-%b-%y", "%A, %B %d, %Y")
MONTH_FORMS = ("%Y-%m", "%m/%Y", "%m.%Y", "%Y%m", "%b-%y", "%B %Y", "%YM%m", "%b")
HOUR_FORMS = ("%Y-%m-%dT%H:%M:%SZ", "%Y-%m-%d %H:%M+01:00", "%m/%d/%Y %I:%M %p", "%Y%m%d%H", "%H:%M")
CALENDARS = {
    **{f"days {form}": ("date", written(DAYS, form)) for form in (*DAY_FORMS, "%d %b", "%d.%m.", "%m/%d")},
    **{f"months {form}": ("month", written(MONTHS, form)) for form in DAY_FORMS + MONTH_FORMS},
    **{f"hours {form}": ("time", written(HOURS, form)) for form in HOUR_FORMS},
    "any name": ("valid from", written(DAYS, "%d/%m/%Y")),
    "no name": ("", written(DAYS, "%Y-%m-%d")),
    "month ends": ("date", written([month - timedelta(1) for month in MONTHS], "%Y-%m-%d")),
    "ten-day periods": ("date", [f"2024-{k // 3 + 1}-{k % 3}1" for k in range(COUNT)]),
    "German months": ("Monat", [f"{GERMAN[month.month - 1]} {month.year}" for month in MONTHS]),
    "spreadsheet days": ("date", [str((month - datetime(1899, 12, 30)).days) for month in MONTHS]),
    "years": ("Year", [str(2000 + k) for k in range(COUNT)]),
    "split years": ("season", [f"{2000 + k}/{k + 1:02}" for k in range(COUNT)]),
    "2024Q1": ("period", [f"{year}Q{quarter}" for year, quarter in QUARTERS]),
    "Q1 2024": ("period", [f"Q{quarter} {year}" for year, quarter in QUARTERS]),
    "weeks": ("week", written(WEEKS, "%G-W%V")),
    "year, quarter": ("year;quarter", [f"{year};Q{quarter}" for year, quarter in QUARTERS]),
    "year, week": ("year;week", written(WEEKS, "%G;%V")),
    "year, month": ("year;month", written(MONTHS, "%Y;%m")),
    "month name, year": ("month;year", written(MONTHS, "%b;%Y")),
    "water year": ("water year;month", [f"{m.year + (m.month >= 10)};{m.month}" for m in MONTHS]),
    "year, month, day": ("year;month;day", written(DAYS, "%Y;%m;%d")),
    "year to hour": ("year;month;day;hour", written(HOURS, "%Y;%m;%d;%H")),
    "date, time": ("date;time", written(HOURS, "%d.%m.%Y;%H:%M")),
    "date, hour": ("date;hour", [f"{hour:%Y-%m-%d};{hour.hour + 1}" for hour in HOURS]),
    "date, weekday": ("date;day", written(DAYS, "%Y-%m-%d;%a")),
    "weekdays": ("day", written(DAYS, "%a")),
}
COUNTS = {
    "stage": ("stage", [str(k) for k in range(COUNT)]),
    "step of 5": ("Time step", [str(5 * k) for k in range(COUNT)]),
    "month of year": ("month", [str(month.month) for month in MONTHS]),
    "hour of day": ("hour", written(HOURS, "%H")),
    "week of year": ("week", written(WEEKS, "%V")),
    "Week 1": ("label", [f"Week {k + 1}" for k in range(COUNT)]),
}
FORMS = CALENDARS | COUNTS


@pytest.fixture
def read(tmp_path):
    def read(header, labels, rows=None, **options):
        """Row k holds the value k + 100."""
        lines = [f"{labels[k]};{k + 100}" for k in (range(len(labels)) if rows is None else rows)]
        (tmp_path / "t.csv").write_text("\n".join([f"{header};flow", *lines]), encoding="utf-8")
        return (by_stage(read_table(tmp_path / "t.csv", ["flow"]), **options).numbers("flow") - 100).tolist()

    return read


@pytest.mark.parametrize("form", FORMS)
def test_rows_in_order_are_read_without_a_word(read, form):
    assert read(*FORMS[form]) == list(range(COUNT))


@pytest.mark.parametrize("form", CALENDARS)
def test_newest_first_is_read_upwards_and_says_so(read, form):
    with pytest.warns(InputWarning, match="newest row comes first"):
        assert read(*FORMS[form], range(COUNT)[::-1]) == list(range(COUNT))


@pytest.mark.parametrize("form", COUNTS)
def test_a_falling_count_is_refused(read, form):
    with pytest.raises(FileError, match="must rise"):
        read(*FORMS[form], range(COUNT)[::-1])


@pytest.mark.parametrize("form", FORMS)
def test_a_repeat_a_gap_and_a_swap_are_refused_wherever_they_are(read, form):
    rows = list(range(COUNT))
    for k in np.random.default_rng(list(form.encode())).integers(1, COUNT - 1, 3).tolist():
        with pytest.raises(FileError, match=rf"row {k + 3}, .* repeats the period of row {k + 2}"):
            read(*FORMS[form], rows[: k + 1] + rows[k:])
        if DAYS[k].day != 29:  # some calendars have no leap day
            with pytest.raises(FileError, match=rf"row {k + 2}, .* 1 period is missing"):
                read(*FORMS[form], rows[:k] + rows[k + 1 :])
        with pytest.raises(FileError, match=r"out of order|repeats"):
            read(*FORMS[form], [*rows[:k], k + 1, k, *rows[k + 2 :]])


@pytest.mark.parametrize("label", ["Total 2015-2024", "Summe", "", "Итого"])
@pytest.mark.parametrize("form", FORMS)
def test_a_last_row_that_is_no_period_is_refused(read, form, label):
    header, labels = FORMS[form]
    with pytest.raises(FileError, match=rf"row {COUNT + 2}, .*summary"):
        read(header, [*labels, label + ";" * header.count(";")])


@pytest.mark.parametrize("label", ["Total 2015-2024", "Jahressumme", ""])
def test_a_summary_is_refused_without_periods_too(read, label):
    with pytest.raises(FileError, match=r"row 5, .*summary"):
        read("phase", ["fill", "heat", "drain", label])


def test_an_unlabelled_sum_is_pointed_out(tmp_path):
    (tmp_path / "t.csv").write_text("a,b\n1,5\n2,5\n4,5\n3,5\n10,20\n")
    with pytest.warns(InputWarning, match="row 6.*sum of the rows above"):
        assert len(by_stage(read_table(tmp_path / "t.csv"))) == 5


SPRING, AUTUMN = every("2024-03-30 20:00", hours=1), every("2024-10-26 20:00", hours=1)
WORKING_DAYS = written([day for day in DAYS if day.weekday() < 5], "%Y-%m-%d")
ON_PURPOSE = {
    "working days": ("date", WORKING_DAYS, None),
    "a holiday": ("date", WORKING_DAYS[:7] + WORKING_DAYS[8:], "not evenly spaced"),
    "no leap day": ("date", [day for day in written(DAYS, "%Y-%m-%d") if "02-29" not in day], "29 February"),
    "clocks forward": ("time", list(map(str, SPRING[:6] + SPRING[7:])), "daylight saving"),
    "clocks back": ("time", list(map(str, AUTUMN[:7] + AUTUMN[6:])), "daylight saving"),
    "offsets": ("time", [f"2024-10-27T0{hour}:00+0{zone}:00" for hour, zone in ("12", "22", "21", "31")], None),
    "every 30 days": ("date", list(map(str, every("2024-01-01", days=30))), None),
    "summers": ("month", [f"{year}-0{month}" for year in (2021, 2022, 2023) for month in range(4, 10)], "not evenly"),
    "longer stages later": ("hour", ["0", "1", "2", "3", "6", "9", "15", "24"], "not evenly spaced"),
    "rounded times": ("t", [f"{k / 3:.2f}" for k in range(9)], None),
    "merged years": ("year;month", ["2023;11", ";12", "2024;1", ";2"], None),
    "periods of a day": ("date;period", [f"2024-01-0{1 + k // 48};{k % 48 + 1}" for k in range(96)], None),
    "only the year": ("year", ["2023"] * 4 + ["2024"] * 4, "share each period"),
    "ranges of hours": ("hour", [f"{k:02}-{k + 1:02}" for k in range(16)], None),
    "time to go": ("time;stage", [f"{3 - k};{k}" for k in range(4)], None),
    "footnotes": ("year", ["2021", "2022*", "2023 (est.)"], None),
    "day or night": ("day", list("0011100111"), None),
    "a coefficient": ("k", ["3", "2.5", "2", "1.5"], None),
    "a temperature": ("T", ["30", "29", "28", "27"], None),
    "a wave period": ("period", ["7", "9", "8", "8", "12", "5"], None),
    "days in a month": ("days", ["31", "28", "31", "30"], None),
    "a day of issue": ("issued;step", [f"2024-01-01;{k}" for k in range(4)], None),
}


@pytest.mark.parametrize("case", ON_PURPOSE)
def test_what_is_uneven_on_purpose_is_read_as_it_stands(read, case):
    header, labels, remark = ON_PURPOSE[case]
    with pytest.warns(InputWarning, match=remark) if remark else warnings.catch_warnings():
        assert read(header, labels) == list(range(len(labels)))


@pytest.mark.parametrize(
    ("header", "labels", "message"),
    [
        ("date", ["01/02/2024", "02/01/2024"], "may be earlier or later"),
        ("date", ["2023-02-27", "2023-02-28", "2023-02-29", "2023-03-01"], "'2023-02-29' is not a period"),
        ("step;month", ["1;Jan", "2;Feb", "3;Feb", "4;Mar"], "repeats"),
        ("stage;date", ["0;2024-03", "1;2024-02", "2;2024-01"], "must rise"),
        ("year;month", [f"{year};{month}" for year in (2024, 2023) for month in range(1, 13)], "out of order"),
        ("year;month", [f"{year};{month}" for year in (2022, 2024) for month in range(1, 13)], "12 periods are"),
        ("day;hour", [f"{day};{hour}" for day in (1, 2, 4) for hour in range(24)], "24 periods are"),
    ],
)
def test_a_doubt_about_the_order_is_refused(read, header, labels, message):
    with pytest.raises(FileError, match=message):
        read(header, labels)


def test_the_period_column_can_be_named_or_switched_off(read):
    assert read("month", ["3", "2", "2"], period=False) == [0, 1, 2]
    with pytest.raises(FileError, match=r"column 'Lauf'.*repeats"):
        read("Lauf", ["1", "2", "2", "3"], period="Lauf")
