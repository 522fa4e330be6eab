"""A user's names, made safe for C. No other text of theirs reaches an export."""

import re
import unicodedata
from collections.abc import Iterable

from docpcore import ConfigurationError

_LONGEST = 32  # characters of a name; with the rest of an identifier, about the 63 that C99 tells apart


def checked_prefix(name: object) -> str:
    if not (isinstance(name, str) and re.fullmatch(r"[a-z][a-z0-9_]{0,23}", name)):
        raise ConfigurationError(
            f"The name of an export begins its C names, so it must be a lower-case ASCII letter and then at most 23 "
            f"such letters, digits or underscores, as in 'crane'; got {name!r:.80}."
        )
    return name


def identifiers(names: Iterable[str]) -> list[str]:
    """All different, and to follow a prefix. A name that is fit for C already is kept."""
    names = list(names)
    taken, chosen = {name for name in names if _spelled(name) == name}, []
    for name in names:
        identifier = stem = _spelled(name)
        count = 1
        while identifier != name and identifier in taken:
            count += 1
            identifier = f"{stem}_{count}"
        taken.add(identifier)
        chosen.append(identifier)
    return chosen


def _spelled(name: str) -> str:
    letters = "".join(map(_in_latin, unicodedata.normalize("NFKD", name)))
    return "_".join(re.findall(r"[A-Za-z0-9]+", letters))[:_LONGEST].rstrip("_") or "unnamed"


def _in_latin(letter: str) -> str:
    if greek := re.fullmatch(r"GREEK (SMALL|CAPITAL) LETTER (\w+)", unicodedata.name(letter, "")):
        word = greek[2].replace("LAMDA", "LAMBDA")
        return word.lower() if greek[1] == "SMALL" else word.title()
    return "" if unicodedata.combining(letter) else letter


def in_comment(name: object) -> str:
    """Without anything that could end a comment or a line, in C or in Markdown."""
    return re.sub(r"[^\w .,:()\[\]+-]", "_", str(name))[:80]
