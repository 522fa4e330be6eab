"""What one label means as a date, a time of day, or a place in the year or the week.

A label is read in a given order of day, month and year, and nothing left out is filled in from today's date.
That lets a caller hold a whole column to one order, which a parser that guesses cell by cell does not.
"""

import contextlib
import re
import unicodedata
from datetime import datetime, timedelta, timezone

ORDERS = ("dmy", "mdy", "ymd", "dm", "md")
NO_YEAR = 4  # stands for the year in "29 Feb", so it is a leap year
_FIRST_SHORT_YEAR = 1950  # as in spreadsheets, 49 is 2049 and 50 is 1950
YEARS = range(1000, 3000)

# English, German, French, Spanish, Italian, Portuguese, Dutch, Scandinavian and Polish, without accents.
_MONTHS = (
    "january januar janner janvier enero gennaio janeiro januari styczen",
    "february februar fevrier febrero febbraio fevereiro februari luty",
    "march marz maerz mrz mars marzo marco maart mrt marts marzec",
    "april avril abril aprile kwiecien",
    "may mai mayo maggio maio mei maj",
    "june juni juin junio giugno junho czerwiec",
    "july juli juillet julio luglio julho lipiec",
    "august aout agosto augustus augusti sierpien",
    "september septembre septiembre settembre setembro wrzesien",
    "october oktober octobre octubre ottobre outubro pazdziernik",
    "november novembre noviembre novembro listopad",
    "december dezember decembre diciembre dicembre dezembro desember grudzien",
)
_WEEKDAYS = (
    "monday montag mo lundi lunes lunedi maandag",
    "tuesday dienstag di mardi martes martedi dinsdag",
    "wednesday mittwoch mi mercredi miercoles mercoledi woensdag",
    "thursday donnerstag do jeudi jueves giovedi donderdag",
    "friday freitag fr vendredi viernes venerdi vrijdag",
    "saturday samstag sa samedi sabado sabato zaterdag",
    "sunday sonntag so dimanche domingo domenica zondag",
)
_CLOCK = re.compile(
    r"(?<![\d:])(\d{1,2})(?::([0-5]\d)(?::([0-5]\d(?:[.,]\d+)?))?|(?= ?[ap]m\b)) ?([ap]m\b)?"
    r" ?(?:utc|gmt)?(?:([+-])(0\d|1[0-4]):?([0-5]\d)?)?"
)
_ISO = re.compile(r"[12]\d{3}-\d\d-\d\d([T ]\d\d:[\d:.]+(Z|[+-]\d\d:\d\d)?)?")
# Clocks as some regions' spreadsheets write them: "1:30 p. m.", "下午 1:30", and after a date "13.30".
_HALF_DAY = re.compile(r"(?<=\d) ?([ap])\. ?m\b\.?")
_HALF_DAY_FIRST = re.compile(r"(?:(上午|午前|오전)|下午|午後|오후) ?([\d:]+)")
_DOTTED_CLOCK = re.compile(r"(?<=\d\d )\d\d?(\.\d\d){1,2}$")
_FILLERS = {"st", "nd", "rd", "th", "er", "of", "de", "t", "at", "fy", "г", "r", *"年月日년월일"}
_WEEK_MARKS = {"w", "wk", "week", "kw", "cw"}
_MONTHS_IN_PART = {"m": 1, "q": 3, "qtr": 3, "quarter": 3, "quartal": 3, "h": 6}


def _by_abbreviation(names: tuple[str, ...]) -> dict[str, int]:
    """The number, from 1, of each name and of each beginning of three or more letters that has one meaning."""
    meanings: dict[str, set[int]] = {}
    for number, line in enumerate(names, 1):
        for name in line.split():
            for length in range(min(3, len(name)), len(name) + 1):
                meanings.setdefault(name[:length], set()).add(number)
    return {name: min(numbers) for name, numbers in meanings.items() if len(numbers) == 1}


MONTH_NUMBERS, WEEKDAY_NUMBERS = _by_abbreviation(_MONTHS), _by_abbreviation(_WEEKDAYS)


def plain(label: str) -> str:
    """In lower case, without accents, a spreadsheet's apostrophe, an abbreviation's point or a footnote's mark."""
    letters = unicodedata.normalize("NFKD", label.casefold())
    text = re.sub(r"[\u0300-\u036f]|\*+$| \([^()\d]*\)$", "", letters).lstrip("'").rstrip(".")
    return unicodedata.normalize("NFC", text)  # Korean syllables


def _with_usual_clock(label: str) -> str:
    text = _HALF_DAY.sub(r" \1m", plain(label))
    text = _HALF_DAY_FIRST.sub(lambda clock: f"{clock[2]} {'am' if clock[1] else 'pm'}", text)
    clock = _DOTTED_CLOCK.search(text)
    is_after_date = clock and len(re.findall(r"\d+", text[: clock.start()])) == len("dmy")
    return text[: clock.start()] + clock[0].replace(".", ":") if clock and is_after_date else text


def seconds_of_day(label: str) -> float | None:
    """For "13:30" or "1:30 pm"; of "13:30 - 14:00", the start."""
    clock = _CLOCK.match(_with_usual_clock(label))
    return _seconds(clock) if clock else None


def moment(label: str, order: str) -> datetime | None:
    """When the period that `label` names begins. `order` counts only where the label leaves it open."""
    if _ISO.fullmatch(label):
        with contextlib.suppress(ValueError):
            return datetime.fromisoformat(label)
    text = re.split(r" (?:[-–]|to|bis) ", _with_usual_clock(label))[0]
    clock = _CLOCK.search(text)
    with contextlib.suppress(ValueError, OverflowError):
        day = _day(text[: clock.start()] if clock else text, order)
        if not (day and clock):
            return day
        if clock[5]:
            offset = timedelta(hours=int(clock[6]), minutes=int(clock[7] or 0))
            day = day.replace(tzinfo=timezone(offset if clock[5] == "+" else -offset))
        return day + timedelta(seconds=_seconds(clock))
    return None


def _seconds(clock: re.Match[str]) -> float:
    hour = int(clock[1]) % 12 + 12 * (clock[4] == "pm") if clock[4] else int(clock[1])
    return 3600 * hour + 60 * int(clock[2] or 0) + float((clock[3] or "0").replace(",", "."))


def _day(text: str, order: str) -> datetime | None:
    numbers = re.findall(r"\d+", text)
    words = [word for word in re.findall(r"[^\W\d_]+", text) if word not in _FILLERS]
    if "y" not in order:
        if words or len(numbers) != 2:
            return None
        return datetime(NO_YEAR, int(numbers[order.index("m")]), int(numbers[order.index("d")]))
    if words and words[0] in WEEKDAY_NUMBERS and (len(words) > 1 or len(numbers) == 3):
        del words[0]
    if not words:
        return _from_numbers(numbers, order)
    if len(words) > 1:
        return None
    if month := MONTH_NUMBERS.get(words[0]):
        return _in_month(month, numbers, order)
    if len(numbers) != 2:
        return None
    year_first = len(numbers[0]) == 4 or (len(numbers[1]) != 4 and len(numbers[0]) == 2 and order == "ymd")
    year, part = numbers if year_first else numbers[::-1]
    if words[0] in _WEEK_MARKS:
        return datetime.fromisocalendar(_year(year), int(part), 1)
    length = _MONTHS_IN_PART.get(words[0])
    return datetime(_year(year), length * (int(part) - 1) + 1, 1) if length else None


def _in_month(month: int, numbers: list[str], order: str) -> datetime | None:
    if len(numbers) == 1:  # "Jan-24" may be a month or a day
        if len(numbers[0]) == 4 or order == "ymd":
            return datetime(_year(numbers[0]), month, 1)
        return datetime(NO_YEAR, month, int(numbers[0]))
    if len(numbers) == 2:
        year, day = numbers if len(numbers[0]) == 4 else numbers[::-1]
        return datetime(_year(year), month, int(day))
    return None


def _from_numbers(numbers: list[str], order: str) -> datetime | None:
    if len(numbers) == 1 and len(digits := numbers[0]) in (6, 8, 10, 12, 14):  # 202401, 20240131, 2024013123, …
        month, day, hour, minute, second = (digits[i : i + 2] for i in range(4, 14, 2))
        start = datetime(_year(digits[:4]), int(month), int(day or 1))
        return start + timedelta(hours=int(hour or 0), minutes=int(minute or 0), seconds=int(second or 0))
    if len(numbers) == 2:
        first, second = numbers
        if len(first) == 4 and order != "ymd":  # 2011/12 may be a month or a year that spans two
            spans = str(int(first) + 1).endswith(second) and len(second) > 1
            return datetime(_year(first), 1, 1) if spans else None
        year, month = numbers if len(second) != 4 and order == "ymd" else numbers[::-1]
        return datetime(_year(year), int(month), 1)
    if len(numbers) == 3:
        field = dict(zip("ymd" if len(numbers[0]) == 4 else order, numbers, strict=True))
        return datetime(_year(field["y"]), int(field["m"]), int(field["d"]))
    return None


def _year(digits: str) -> int:
    if len(digits) == 2:
        return _FIRST_SHORT_YEAR + (int(digits) - _FIRST_SHORT_YEAR) % 100
    if int(digits) not in YEARS:
        raise ValueError(digits)
    return int(digits)
