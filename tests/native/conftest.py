import importlib.util
import itertools
import sys
import textwrap

import pytest

HEAD = """\
import math
from typing import Final, NamedTuple, Protocol
import numpy as np
from docpcore import Status
from docpcore.native import Array2, Array3, Flags, Places, Shared
from docpcore.native import in_python, inline, kernel, rare_kernel, routine, scalar_kernel, vector_kernel
from docpcore.plugin import Array, Indices
"""
_numbers = itertools.count()


@pytest.fixture
def module(tmp_path, monkeypatch):
    """Import source text from a file, with a cache of its own. Its kernels are compiled only when they are called."""
    monkeypatch.setenv("DOCP_CACHE_DIR", str(tmp_path / "cache"))
    monkeypatch.setattr("docpcore.data.native.marks.waiting", {})

    def load(text):
        path = tmp_path / f"case{next(_numbers)}.py"
        path.write_text(HEAD + textwrap.dedent(text), encoding="utf-8")
        spec = importlib.util.spec_from_file_location(path.stem, path)
        monkeypatch.setitem(sys.modules, path.stem, loaded := importlib.util.module_from_spec(spec))
        spec.loader.exec_module(loaded)
        return loaded

    return load
