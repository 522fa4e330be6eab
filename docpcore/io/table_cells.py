"""What a table's cell means: a number in either decimal convention, a name, or garbled text."""

import re
import unicodedata
from collections.abc import Iterable

# The minus sign, spaces that do not break, and invisible marks.
_TYPOGRAPHY = str.maketrans("−\u00a0\u202f", "-  ", "\ufeff\u200b\x1a")
# With #N/A as spreadsheets write it in German, the Romance languages and Dutch.
_NO_VALUE = {"", "na", "n/a", "<na>", "#n/a", "#nv", "#n/d", "#n/b", "nan", "-nan", "none", "null"}
_FORMATTED = re.compile(r"[-+(]? ?(?:[A-Z]{0,2}[$€£¥₹] ?)?-?\d[\d.,' ]*[%$€£¥₹]?\)?|TRUE|FALSE|WAHR|FALSCH|VRAI|FAUX")
UNFORMAT = "Give the column a plain number format and save it again, or read the workbook itself."
_INFINITE = re.compile(r"[+-]?inf(inity)?", re.IGNORECASE)

# For each decimal mark: numbers without and with separators between the thousands.
_WITH_POINT, _WITH_COMMA = (
    re.compile(
        rf"[+-]?(\d+([{mark}]\d*)?|[{mark}]\d+)([eE][+-]?\d+)?"
        rf"|[+-]?[1-9]\d{{0,2}}(?P<gap>[{other}'’\s])\d{{3}}((?P=gap)\d{{3}})*([{mark}]\d*)?"
    )
    for mark, other in (".,", ",.")
)
_GAPS = {mark: re.compile(rf"[^\deE+\-{mark}]") for mark in ".,"}
_DECIMAL_OR_THOUSANDS = re.compile(r"[+-]?[1-9]\d{0,2}([.,])\d{3}")

# Bytes that Western text does not have: a long run beyond ASCII (Cyrillic, Greek, Chinese), a UTF-8
# sequence, or a symbol inside a word (Central European letters).
_NOT_WESTERN = re.compile(
    rb"[\x80-\xff]{4}|[\xc2-\xc5][\x80-\xbf]|\xe2[\x80-\xbf]{2}|[A-Za-z][\xa3\xa5\xaf\xb3\xb9\xbe\xbf][a-z]"
)


class StoredNumber(str):
    """A cell that a workbook holds as a number. It has one meaning, and says nothing of how text marks decimals."""


def cleaned(text: str) -> str:
    return unicodedata.normalize("NFC", text.translate(_TYPOGRAPHY))


def non_finite(cell: str) -> float | None:
    """NaN for a missing value, ±inf for an infinite one, and otherwise None."""
    if cell.casefold() in _NO_VALUE:
        return float("nan")
    return float(cell) if _INFINITE.fullmatch(cell) else None


def possible_marks(cell: str) -> str:
    """The decimal marks with which `cell` is a number."""
    if isinstance(cell, StoredNumber):
        return "."
    return ("." if _WITH_POINT.fullmatch(cell) else "") + ("," if _WITH_COMMA.fullmatch(cell) else "")


def is_formatted_number(cell: str) -> bool:
    """Whether `cell` is a number only as a spreadsheet displays one: 5%, $0.25, (3.5) or TRUE."""
    return bool(_FORMATTED.fullmatch(cell)) and bool(cell.strip("0123456789.,' +-"))


def doubtful_mark(cell: str) -> str:
    """The mark in a number such as 1.234 or 1,234, which may or may not be decimal; otherwise ""."""
    match = _DECIMAL_OR_THOUSANDS.fullmatch(cell)
    return match[1] if match and not isinstance(cell, StoredNumber) else ""


def marks_in_use(cells: Iterable[str]) -> tuple[set[str], set[str]]:
    """The decimal marks and the thousands marks of the numbers that can be read in one way only."""
    decimal, thousands = set(), set()
    for cell in {cell for cell in cells if not isinstance(cell, StoredNumber)}:
        if len(mark := possible_marks(cell)) == 1:
            decimal.add(mark)
            if (other := "," if mark == "." else ".") in cell:
                thousands.add(other)
    return decimal, thousands


def value(cell: str, mark: str) -> float:
    return float(_GAPS[mark].sub("", cell).replace(",", "."))


def could_be_name(cell: str) -> bool:
    """Whether `cell` has a letter, and is no missing value, spreadsheet error or unit in brackets."""
    unit_or_error = re.fullmatch(r"\(.*\)|\[.*\]|#[A-Z/0]+[!?]", cell)
    return any(map(str.isalpha, cell)) and non_finite(cell) is None and not unit_or_error


def folded(name: str) -> str:
    """An apostrophe before a name only tells a spreadsheet that it is text."""
    return re.sub(r"^'|[\s_-]+", "", name).casefold()


def is_garbled(cell: str) -> bool:
    """Whether text that was decoded as Windows-1252 was plainly written in another encoding."""
    return bool(_NOT_WESTERN.search(cell.encode("cp1252", "replace")))
