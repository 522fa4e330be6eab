"""Slips that are made with pandas objects. pandas is not imported, since a solve should not pay for that."""

from collections.abc import Sequence
from typing import Any

from ..data.errors import ProblemError, shown, warn_of_input


def require_columns(argument: str, given: Any) -> None:
    """A frame serves as a dict only if no two columns share a name, and a series has rows in place of names."""
    if getattr(given, "ndim", 0) == 1 and argument == "series":
        raise ProblemError(f"series needs a name for its column, as in {{{given.name or 'inflow'!r}: column}}.")
    if hasattr(given, "iloc") and given.ndim == 2:
        for name in given.columns[given.columns.duplicated()]:
            raise ProblemError(f"{argument} has several columns named {name!r}. Rename them, or keep one.")


def require_numbers(key: str, column: Any) -> None:
    kind = getattr(getattr(column, "dtype", None), "kind", "")
    if kind == "M":
        raise ProblemError(f"series {key!r} holds dates. Give them as `dates`, or as the index: .set_index({key!r}).")
    if kind == "m":
        raise ProblemError(f"series {key!r} holds durations. Make them numbers, as with .dt.total_seconds().")
    for entry in column if kind == "O" and hasattr(column, "iloc") else ():
        if isinstance(entry, str):
            raise ProblemError(
                f"series {key!r} holds text, such as {shown(entry)}. Leave the column out, or make it the index if it "
                "has dates. docpcore.read_frame reads a file's dates and decimal commas."
            )


def warn_of_other_order(argument: str, given: Any, names: Sequence[str]) -> None:
    """Entries are taken by position, even where they are labelled with the names of the states or the controls."""
    for part in given if argument.endswith("bounds") and isinstance(given, tuple | list) else [given]:
        if hasattr(part, "iloc") and part.shape[-1] <= len(names):
            labels = list(part.axes[-1])
            if labels != list(names[: len(labels)]) and all(label in names for label in labels):
                order = list(names[: len(labels)])
                warn_of_input(
                    f"{argument} is labelled {labels}, but its entries are taken by position, as {order}. "
                    f"Put them in that order, with [{order}]."
                )
