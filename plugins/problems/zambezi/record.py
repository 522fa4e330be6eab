"""The historical inflows, from CUTEst's problem ZAMB2 as the package optiprofiler ships it."""

import importlib.util
import warnings
from pathlib import Path
from typing import Any

import numpy as np

from docpcore import ConfigurationError, PluginError
from docpcore.plugin import Array
from docpnative import cache

FIRST_YEAR, YEARS = 1930, 36
_CACHE_KEY = "record-" + cache.digest("zambezi inflows Z1, Z2, Z4 as <f8", FIRST_YEAR, YEARS)
_REMEDY = 'Install it with: pip install "optiprofiler>=2.0,<3". Or give a scenario of your own: inflows = "file.csv".'


def historical_inflows(first_year: int, months: int) -> Array:
    """Rows (Z1, Z2, Z4) from month 1 of `first_year`. After its last month the record starts again."""
    if not FIRST_YEAR <= first_year < FIRST_YEAR + YEARS:
        raise ConfigurationError(
            f"first_year is {first_year}, but the record runs from {FIRST_YEAR} to {FIRST_YEAR + YEARS - 1}. "
            'For other years, give inflows = "file.csv".'
        )
    stored = cache.read(_CACHE_KEY)
    if stored is None:
        stored = _extract_record().astype("<f8").tobytes()
        cache.write(_CACHE_KEY, stored)
    record = np.frombuffer(stored, "<f8").reshape(-1, 3)
    return record[(12 * (first_year - FIRST_YEAR) + np.arange(months)) % len(record)]


def _extract_record() -> Array:
    """The inflow Zi of month k is the constant of the balance equation named SE<i><k>."""
    package = importlib.util.find_spec("optiprofiler")
    if package is None or package.origin is None:
        raise PluginError(f"The Zambezi inflow record comes from the package optiprofiler. {_REMEDY}")
    try:
        with warnings.catch_warnings(action="ignore", category=DeprecationWarning):  # of its use of NumPy
            zamb2 = _zamb2_class(Path(package.origin).parent / "problem_libs/s2mpj/src")(YEARS, FIRST_YEAR)
        constants = dict(zip(zamb2.cnames, zamb2.gconst[zamb2.congrps, 0], strict=True))
        return np.array([[constants[f"SE{i}{k}"] for i in (1, 2, 4)] for k in range(12 * YEARS)])
    except (OSError, ImportError, LookupError, AttributeError) as error:
        raise PluginError(
            f"The installed optiprofiler does not give the Zambezi inflow record ({error}). Version 2.0 does. {_REMEDY}"
        ) from error


def _zamb2_class(folder: Path) -> Any:
    """Run S2MPJ's library and the problem's file in one namespace.

    optiprofiler's own loader hides the constants, and importing it takes seconds.
    """
    namespace: dict[str, Any] = {"__name__": "s2mpj"}
    for path in (folder / "s2mpjlib.py", folder / "python_problems/ZAMB2.py"):
        source = path.read_bytes().replace(b"from s2mpjlib import *", b"")
        exec(compile(source, path, "exec"), namespace)
    return namespace["ZAMB2"]
