"""docp new"""

import argparse
import io
import os
import shlex
import subprocess
import sys
from datetime import date
from importlib import resources
from pathlib import Path

import numpy as np

from docpcore import ConfigurationError, FileError
from docpcore.plugin import write_atomically
from docpcore.tool import suggest

from ..cli import SOLVED
from ..outputs import check_writable

_FIRST_COMMAND = {"reservoir": "docp solve reservoir.toml --out plan.xlsx --plot plan.png", "mpc": "python mpc.py"}


def run(arguments: argparse.Namespace) -> int:
    template, folder = arguments.template.casefold(), Path(os.path.expanduser(arguments.folder))
    if template not in _FIRST_COMMAND:
        raise ConfigurationError(f"There is no starter {template!r}. {suggest(template, _FIRST_COMMAND)}")
    sources = (resources.files("docptools") / "starters" / template).iterdir()
    files = {source.name: source.read_bytes() for source in sources if source.is_file()}
    if template == "reservoir":
        files["data.xlsx"] = _reservoir_workbook()
    for name in files:
        if os.path.lexists(folder / name):
            raise FileError(f"{folder / name}: is there already, so nothing was written. Choose another folder.")
        check_writable(folder / name)
    for name, content in files.items():
        write_atomically(folder / name, content)
    print(f"Wrote {', '.join(sorted(files))} in {folder}. Next:\n")
    quoted = subprocess.list2cmdline([folder]) if sys.platform == "win32" else shlex.quote(str(folder))
    print(f"    cd {quoted}\n    {_FIRST_COMMAND[template]}")
    return SOLVED


def _reservoir_workbook() -> bytes:
    """Made-up figures: ten years of months, some of them dry, and a survey of the lake."""
    import xlsxwriter

    month = np.arange(120)
    season = np.cos(2 * np.pi * (month - 2) / 12)  # 1 in March
    wetness = np.repeat([1.0, 1.2, 0.9, 1.45, 0.55, 0.9, 1.1, 0.7, 1.0, 1.25], 12) * (1 + 0.1 * np.sin(2.4 * month))
    volume = np.arange(0, 281, 40)
    sheets = {
        "record": {
            ("date", ""): [date(2015 + k // 12, k % 12 + 1, 1) for k in month.tolist()],
            ("inflow", "[hm³]"): (38 * wetness * (1 + 0.85 * season)).round(1),
            ("demand", "[hm³]"): (18 - 5 * season).round(1),
            ("evaporation", "[mm]"): (90 - 60 * season).round(),
            ("price", "[per MWh]"): (75 + 15 * np.cos(2 * np.pi * month / 12)).round(),
        },
        "survey": {
            ("volume", "[hm³]"): volume,
            ("level", "[m]"): (360 + 2.9 * volume**0.5).round(1),
            ("area", "[km²]"): (0.69 * volume**0.5).round(1),
        },
    }
    content = io.BytesIO()
    with xlsxwriter.Workbook(content, {"in_memory": True, "default_date_format": "mmm yyyy"}) as book:
        bold = book.add_format({"bold": True, "align": "right"})
        for name, columns in sheets.items():
            sheet = book.add_worksheet(name)
            sheet.set_column(0, len(columns), 13)
            sheet.freeze_panes(2, 0)
            for i, (heading, values) in enumerate(columns.items()):
                sheet.write_column(0, i, heading, bold)
                sheet.write_column(2, i, values)
    return content.getvalue()
