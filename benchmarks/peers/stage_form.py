"""A model's stages as CasADi expressions for the compiled peers, and the folder where their code is kept."""

import hashlib
import os
from pathlib import Path
from typing import Any, NamedTuple

import casadi
import numpy as np

from docp_plugins.tracing import casadi_functions
from docpcore.plugin import Array, Model

C_FLAGS = "-O3 -march=native -fno-math-errno"


class Stage(NamedTuple):
    """The parameters are constants. `p` is what varies: a row of the series and k, as far as they are read."""

    x: Any
    u: Any
    p: Any
    dynamics: Any
    cost: Any
    constraints: Any

    @property
    def z(self) -> Any:
        return casadi.vertcat(self.x, self.u)


class StageForm:
    """`data`, (N+1, size of p), has the values of `p` at each stage."""

    def __init__(self, model: Model) -> None:
        self.model, layout = model, model.layout
        x, u = casadi.SX.sym("x", layout.nx), casadi.SX.sym("u", layout.nu)
        series, k = casadi.SX.sym("series", model.series.shape[1]), casadi.SX.sym("k")
        controls = u, casadi.SX(0, 1)
        outputs = [
            function(x, given, model.parameters, series, k)
            for function, given in zip(casadi_functions(model), controls, strict=True)
        ]
        everything, varying = casadi.vertcat(*outputs[0], *outputs[1]), casadi.vertcat(series, k)
        names = {symbol.name() for symbol in casadi.symvar(everything)}
        read = [i for i in range(varying.numel()) if varying[i].name() in names]
        p = casadi.vertcat(casadi.SX(0, 1), *(varying[i] for i in read))
        self.stage, self.final = (Stage(x, given, p, *own) for given, own in zip(controls, outputs, strict=True))
        self.data: Array = np.column_stack([model.series, np.arange(layout.horizon + 1.0)])[:, read]
        self._content = casadi.Function("content", [x, u, p], [everything]).serialize()

    def folder(self, peer: str, *settings: object) -> Path:
        """Where a peer's code for this model and these settings lies. Its name changes with either."""
        numbers = [array.tobytes() for array in (self.data, self.model.lower, self.model.upper)]
        key = hashlib.sha256(repr((self._content, numbers, C_FLAGS, casadi.__version__, settings)).encode())
        root = Path(os.environ.get("DOCP_PEERS_CACHE") or Path.home() / ".cache" / "docpcore-peers")
        folder = root.resolve() / f"{peer}_{key.hexdigest()[:16]}"
        folder.mkdir(parents=True, exist_ok=True)
        return folder
