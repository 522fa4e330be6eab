"""Numbers, types and tables as C spells them."""

import math
import textwrap
from collections.abc import Iterable

# By `Pointer.element`, widest first.
ELEMENT_TYPES = {"word": "word", "float64": "double", "int64": "int64_t", "int32": "int32_t", "uint32": "uint32_t"}
ELEMENT_TYPES |= {"uint8": "uint8_t", "bool": "uint8_t"}
LONGEST_EXPRESSION = 90  # characters; a longer one gets a variable, which also bounds the nesting


def literal(value: float) -> str:
    """It reads back exactly, and may follow any operator."""
    if not isinstance(value, float):
        text = "INT64_MIN" if value == -(2**63) else str(int(value))
    else:
        text = "NAN" if math.isnan(value) else repr(float(value)).replace("inf", "HUGE_VAL")
    return f"({text})" if text[0] == "-" else text


def constant_table(kind: str, name: str, values: Iterable[float]) -> str:
    """C has no empty array, so one without values gets a 0."""
    entries = ", ".join(literal(value).strip("()") for value in values) or "0"
    lines = textwrap.wrap(entries, 116, break_on_hyphens=False)
    return f"static const {kind} {name}[] = {{\n    " + "\n    ".join(lines) + "\n};"


def switch(head: str, cases: dict[int, str], otherwise: str) -> str:
    """A function that chooses by its parameter `number`. It stands in for pointers to code."""
    lines = [f"    case {number}: return {call};" for number, call in cases.items()]
    return "\n".join([f"{head} {{", "    switch (number) {", *lines, f"    default: return {otherwise};", "    }", "}"])
