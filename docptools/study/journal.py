"""A study's folder: study.json says what was run and where, and results.csv grows by whole rows."""

import contextlib
import csv
import importlib.metadata
import json
import os
import platform
from collections.abc import Callable, Iterator, Mapping
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

import filelock

from docpcore import FileError
from docpcore.plugin import read_text, write_atomically
from docpcore.tool import check_format_version, csv_text, reads_as_summary

from ..outputs import check_writable
from .definition import Study

FORMAT_VERSION = 1
COLUMNS = (
    *("problem", "pipeline", "horizon", "solved", "status", "cost", "reference"),
    *("feasibility", "stationarity", "complementarity", "violation"),
    *("iterations", "qp_iterations", "evaluations", "setup_time", "time", "cpu", "message"),
)


def cpu_name() -> str:
    with contextlib.suppress(OSError):
        for line in Path("/proc/cpuinfo").read_text().splitlines():
            if line.startswith("model name"):
                return line.partition(":")[2].strip()
    return platform.processor() or platform.machine()


def environment() -> dict[str, Any]:
    return {
        "started": datetime.now(UTC).isoformat(timespec="seconds"),
        "cpu": cpu_name(),
        "cores": os.cpu_count(),
        "system": platform.platform(),
        "python": platform.python_version(),
        "versions": dict(sorted((d.name, d.version) for d in importlib.metadata.distributions() if d.name)),
    }


class Journal:
    def __init__(self, folder: Path) -> None:
        self.results, self._record = folder / "results.csv", folder / "study.json"

    @contextlib.contextmanager
    def open(self, study: Study) -> Iterator[None]:
        """Begin or resume. The folder is locked meanwhile."""
        check_writable(self.results)
        self.results.parent.mkdir(parents=True, exist_ok=True)
        try:
            lock = filelock.FileLock(self.results.with_name(".lock")).acquire(timeout=0)
        except filelock.Timeout:
            raise FileError(
                f"{self.results.parent}: another study is running here. Wait, or choose another --out."
            ) from None
        with lock:
            self._claim(study)
            self._mend()
            yield

    def _claim(self, study: Study) -> None:
        remedy = "Choose another --out, or delete that folder."
        record = {"format_version": FORMAT_VERSION, "fingerprint": study.fingerprint, "sittings": []}
        if self._record.exists() or self.results.exists():
            try:
                record = dict(json.loads(read_text(self._record)))
            except (FileError, RecursionError, TypeError, ValueError):
                raise FileError(f"{self.results.parent}: holds files that are not a study's. {remedy}") from None
            check_format_version(self._record, record.get("format_version"), FORMAT_VERSION)
            if record.get("fingerprint") != study.fingerprint:
                raise FileError(
                    f"{self.results.parent}: holds the rows of another study, or of this one before a change. {remedy}"
                )
        record |= {"settings": vars(study.settings), "pipelines": study.pipelines}
        self.record: dict[str, Any] = record | {"sittings": [*record["sittings"], environment()]}  # type: ignore[misc]
        write_atomically(self._record, json.dumps(self.record, indent=1, default=str).encode())

    def _mend(self) -> None:
        """Drop a row that a crash cut short."""
        header = csv_text([COLUMNS]).encode()
        content = self.results.read_bytes() if self.results.exists() else header
        if not content.startswith(header):
            raise FileError(
                f"{self.results}: has been saved by another program, so it cannot grow. Choose another --out."
            )
        write_atomically(self.results, content[: content.rfind(b"\n") + 1])

    def rows(self) -> list[dict[str, str]]:
        with self.results.open(encoding="utf-8", errors="replace", newline="") as file:
            rows = list(csv.reader(file))[1:]
        for number, row in enumerate(rows, 2):
            if len(row) != len(COLUMNS) or "\ufffd" in row[0] + row[1]:
                raise FileError(f"{self.results}, row {number}: is damaged. Delete it, and its run will be repeated.")
        return [{key: cell.removeprefix("'") for key, cell in zip(COLUMNS, row, strict=True)} for row in rows]

    def drop(self, unwanted: Callable[[Mapping[str, str]], bool]) -> int:
        """Remove some rows, and say how many. The others keep their bytes: a row is one line."""
        marks = [unwanted(row) for row in self.rows()]
        if any(marks):
            header, *lines = self.results.read_bytes().splitlines(keepends=True)
            if len(lines) != len(marks):
                raise FileError(f"{self.results}: a cell holds a line break. Remove it, or choose another --out.")
            kept = (line for line, mark in zip(lines, marks, strict=True) if not mark)
            write_atomically(self.results, b"".join([header, *kept]))
        return sum(marks)

    def add(self, row: Mapping[str, Any]) -> None:
        line = csv_text([[row.get(column) for column in COLUMNS]])
        if reads_as_summary(row["problem"]):  # or a reader would take it for a row of totals
            line = "'" + line
        with self.results.open("ab") as file:
            file.write(line.encode(errors="replace"))
            file.flush()
            os.fsync(file.fileno())
