"""A result as JSON. Numbers that JSON lacks are the strings "nan", "inf" and "-inf"."""

import contextlib
import dataclasses
import math
import os
import zoneinfo
from datetime import datetime
from typing import Any

import msgspec
import numpy as np

from ..data.errors import FileError
from ..data.files import check_format_version, read_text, write_atomically
from ..data.point import Multipliers
from ..data.status import Iteration, Residuals, Status
from ..problem.stage_dates import iso_text
from ..report.context import Context
from ..report.plan_file import TABLE_SUFFIXES

FORMAT = "docpcore result"
FORMAT_VERSION = 1
_PIECE = 256


def write(path: str | os.PathLike[str], summary: dict[str, Any], fields: dict[str, Any], context: Context) -> None:
    dates = context.dates and {"dates": iso_text(context.dates), "zone": getattr(context.dates[0].tzinfo, "key", None)}
    fields = fields | {"context": vars(context) | (dates or {})}
    document = {"format": FORMAT, "format_version": FORMAT_VERSION, **summary, **_plain(fields)}
    write_atomically(path, msgspec.json.encode(document, enc_hook=repr) + b"\n")


def _plain(value: Any) -> Any:
    if isinstance(value, np.ndarray):
        if not np.isfinite(value).all():
            return _plain(value.tolist())
        # In pieces, so that a long horizon's lists never all exist at once.
        pieces = (msgspec.json.encode(value[k : k + _PIECE].tolist())[1:-1] for k in range(0, len(value), _PIECE))
        return msgspec.Raw(b"[" + b",".join(pieces) + b"]")
    if isinstance(value, float):
        return float(value) if math.isfinite(value) else str(float(value))
    if isinstance(value, Multipliers):
        value = {field.name: getattr(value, field.name) for field in dataclasses.fields(value) if field.init}
    elif isinstance(value, Residuals):
        value = value._asdict()
    elif isinstance(value, Iteration):
        value = msgspec.structs.asdict(value)
    if isinstance(value, dict):
        return {key: _plain(entry) for key, entry in value.items()}
    return [_plain(entry) for entry in value] if isinstance(value, list | tuple) else value


def read(path: str | os.PathLike[str], names: list[str]) -> tuple[dict[str, Any], Context]:
    try:
        document = msgspec.json.decode(read_text(path), type=dict)
        if document.get("format") != FORMAT:
            raise ValueError(f"its format is not {FORMAT!r}")
        check_format_version(path, document.get("format_version"), FORMAT_VERSION)
        document.setdefault("gap", "nan")  # the first releases wrote none
        readers: dict[str, Any] = {
            "status": Status,
            "cost": float,
            "gap": float,
            "x": _arrays,
            "u": _arrays,
            "auxiliary": _arrays,
            "residuals": lambda table: Residuals(**{key: float(value) for key, value in table.items()}),
            "multipliers": lambda table: Multipliers(**_arrays(table)),
            "history": lambda lines: msgspec.convert(lines, list[Iteration], strict=False),
            "state_names": tuple,
            "control_names": tuple,
        }
        stored = {key: readers[key](document[key]) if key in readers else document[key] for key in names}
        return stored, _context(document.get("context", {}), len(stored["x"]))
    except RecursionError:
        raise FileError(f"{path}: is nested too deeply to be a result file. Give one from Result.save.") from None
    except (msgspec.DecodeError, OverflowError, AttributeError, KeyError, TypeError, ValueError) as error:
        if os.fspath(path).casefold().endswith(TABLE_SUFFIXES):
            raise FileError(f"{path}: is a table, not a whole result. Save one as .json to load it again.") from None
        raise FileError(f"{path}: is not a whole result file ({error!r}). Give one from Result.save.") from None


def _context(written: dict[str, Any], rows: int) -> Context:
    """The first release wrote none."""
    context = Context(name=written.get("name"), reference_names=dict(written.get("reference_names", {})))
    for key in ("series", "outputs", "lower", "upper", "references"):
        setattr(context, key, tables := {name: _stages(table, rows) for name, table in written.get(key, {}).items()})
        if key in ("lower", "upper", "references") and any(table.ndim > 1 for table in tables.values()):
            raise ValueError(f"its {key} are not columns")
    for key in ("targets", "precision"):
        setattr(context, key, {name: float(value) for name, value in written.get(key, {}).items()})
    if written.get("time") is not None:
        context.time = _arrays(written["time"]).reshape(rows)
    if written.get("dates") is not None:
        dates = [datetime.fromisoformat(text) for text, _ in zip(written["dates"], range(rows), strict=True)]
        with contextlib.suppress(zoneinfo.ZoneInfoNotFoundError):  # the offsets from UTC stay
            zone = written.get("zone") and zoneinfo.ZoneInfo(written["zone"])
            dates = [entry.astimezone(zone) for entry in dates] if zone else dates
        context.dates = tuple(dates)
    return context


def _stages(written: Any, rows: int) -> Any:
    if len(table := np.array(written, dtype=float)) not in (1, rows - 1, rows):
        raise ValueError(f"a trajectory has {len(table)} rows")
    return table


def _arrays(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _arrays(entry) for key, entry in value.items()}
    return np.array(value, dtype=float)
