"""A study's report: one HTML file with no script and no link to anything else."""

import base64
import math
from collections.abc import Iterable, Sequence
from html import escape

from docpcore.plugin import write_atomically

from ..plots import picture_bytes
from .definition import Study
from .journal import Journal
from .profiles import STANDING_HEADER, Profile

_STYLE = """
body { font: 15px/1.45 system-ui, sans-serif; max-width: 62rem; margin: 2rem auto; padding: 0 1rem; color: #222 }
table { border-collapse: collapse; margin: 0.5rem 0 1.5rem } img { max-width: 100% }
th, td { padding: 0.2rem 0.7rem; border-bottom: 1px solid #ddd; text-align: left; vertical-align: top }
summary { cursor: pointer; font-weight: 600; margin: 0.6rem 0 }
"""
_METRICS = {"time": "Solve time", "iterations": "Iterations"}


def write_report(journal: Journal, study: Study) -> None:
    order = {label: i for i, label in enumerate(study.pipelines)}
    rows = sorted(journal.rows(), key=lambda row: order[row["pipeline"]])
    failures = [row for row in rows if row["solved"] != "true"]
    title, sitting = escape(study.settings.title), journal.record["sittings"][-1]
    parts = [
        f'<!doctype html><html lang="en"><meta charset="utf-8"><title>{title}</title><style>{_STYLE}</style>',
        f"<h1>{title}</h1><p>{len(study.cases)} problems × {len(order)} pipelines: ",
        f"{len(rows) - len(failures)} of {len(rows)} runs solved. ",
        escape(f"{sitting['cpu']}, {sitting['cores']} cores; {sitting['system']}; Python {sitting['python']}."),
        "</p>",
    ]
    for metric, heading in _METRICS.items():
        runs = ((r["problem"], r["pipeline"], float(r[metric]) if r["solved"] == "true" else math.nan) for r in rows)
        profile = Profile.of(metric, runs)
        picture = base64.b64encode(picture_bytes(profile.figure(), "svg")).decode()
        parts += [f'<h2>{heading}</h2><img alt="Performance profile" src="data:image/svg+xml;base64,{picture}">']
        parts += [_table(STANDING_HEADER, (standing.cells() for standing in profile.standings()))]
    if failures:
        columns = ("problem", "pipeline", "status", "message")
        parts += ["<h2>Not solved</h2>", _table(columns, ([row[name] for name in columns] for row in failures))]
    shown = ("problem", "pipeline", "status", "cost", "iterations", "qp_iterations", "time")
    folded = {
        "Every run": _table(shown, ([_short(name, row[name]) for name in shown] for row in rows)),
        "Pipelines": _table(("label", "choices"), study.pipelines.items()),
        "Settings": _table(("setting", "value"), vars(study.settings).items()),
        "Versions": _table(("package", "version"), sitting["versions"].items()),
    }
    parts += [f"<details><summary>{name}</summary>{table}</details>" for name, table in folded.items()]
    write_atomically(journal.results.with_name("report.html"), "\n".join([*parts, "</html>"]).encode())


def _short(column: str, cell: str) -> str:
    digits = {"cost": 9, "time": 3}.get(column)
    return f"{float(cell):.{digits}g}" if digits and cell else cell


def _table(header: Sequence[str], rows: Iterable[Iterable[object]]) -> str:
    def line(tag: str, cells: Iterable[object]) -> str:
        return "<tr>" + "".join(f"<{tag}>{escape(str(cell))}</{tag}>" for cell in cells) + "</tr>\n"

    return f"<table>{line('th', header)}{''.join(line('td', row) for row in rows)}</table>"
