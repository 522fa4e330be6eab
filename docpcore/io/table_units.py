"""Tell a row of units under a header from a first row of data that has gone wrong."""

import re
from collections.abc import Sequence
from typing import Literal

from .periods import is_date
from .table_cells import non_finite, possible_marks

_TIME_WORD = r"(second|minute|hour|day|week|month|year|date|time|tag|monat|jahr|stunde)s?"
_SYMBOL = re.compile(
    r"([kmcdhgtµμunp]?(m|g|s|l|w|wh|j|pa|bar|v|va|var|a|ah|n|nm|hz|mol|t)|k|c|f|h|d|hr|min|sec|yr|mo|rad|deg[cf]?|rpm"
    r"|ft|in|lb|psi|gal|cfs|af|acre|cumecs?|[mb]cm|mgd|ha|ppm|pu|btu|pcs|units?|tonnes?|tons?|percent|[km]?(eur|usd)"
    rf"|gbp|chf|jpy|cny|ct|mio|million|per|utc|y{{2,4}}|dd|{_TIME_WORD})(\^?-?[1-4]|[²³])?",
    re.IGNORECASE,
)
_SCALE = re.compile(r"^(10\^?[369]|10[³⁶⁹]|1e[369]|1[., ]?000|1(?=/))")
_NO_UNIT = {"", "-", "--", "–", "—"}


def is_unit(cell: str) -> bool:
    """Words in brackets, or what is made of the usual symbols: m³/s, €/MWh, 1000 t, yyyy-mm-dd."""
    if possible_marks(cell) or non_finite(cell) is not None or cell in _NO_UNIT:
        return False
    if re.fullmatch(r"\(.*\)|\[.*\]", cell):
        inner = cell[1:-1].strip()
        return inner in ("", "1") or (not possible_marks(inner) and non_finite(inner) is None)
    parts = re.split(r"[\s/*·.:%‰°$€£¥]+|-(?!\d)", _SCALE.sub("", cell))
    return all(_SYMBOL.fullmatch(part) for part in parts if part)


def are_units_not_names(cells: Sequence[str]) -> bool:
    """Single letters, and words such as "year", are as likely to be names."""
    units = [cell for cell in cells if is_unit(cell)]
    is_plain = any(len(unit) > 1 and not re.fullmatch(_TIME_WORD, unit, re.IGNORECASE) for unit in units)
    return is_plain and 2 * len(units) >= sum(map(bool, cells))


def unit_row_certainty(cells: Sequence[str], below: Sequence[Sequence[str]]) -> Literal["sure", "likely", ""]:
    """How plainly `cells` are the units of the rows `below`."""
    if any(possible_marks(cell) or is_date(cell) for cell in cells):
        return ""
    over_values: list[str] = []
    over_text: list[str] = []
    for cell, *column in zip(cells, *below, strict=False):
        filled = [other for other in column if other]
        holds_values = 2 * sum(bool(possible_marks(other)) or is_date(other) for other in filled) > len(filled)
        (over_values if holds_values else over_text).append(cell)
    if any(cell not in _NO_UNIT and not is_unit(cell) and not re.fullmatch("(?i)units?:", cell) for cell in over_text):
        return ""  # the row has a label of its own
    if any(map(is_unit, over_values)):
        return "sure" if len(cells) > 1 or len(cells[0]) > 1 else "likely"  # a lone M may mean "missing"
    words = [cell for cell in over_values if cell not in _NO_UNIT]
    if not words and any(is_date(cell) for cell in below[0]):
        return "likely"  # dashes without a date are no period's missing values
    are_words = all(re.fullmatch(r"[^\W\d][\w/. -]*", word) and non_finite(word) is None for word in words)
    return "likely" if words and are_words and len(over_values) > 1 and _NO_UNIT.issuperset(over_text) else ""
