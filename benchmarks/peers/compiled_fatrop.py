"""The functions that CasADi's FATROP interface calls, as compiled loops over the stages' own derivatives."""

import ctypes
import os
import shlex
import shutil
import subprocess
from typing import Any

import casadi
import numpy as np
from stage_form import C_FLAGS, Stage, StageForm

from docp_plugins.nlp.external.rows import Rows
from docpcore.plugin import Indices

_COMPILER = shlex.split(os.environ.get("CC", "cc"))
_NAMES = ("nlp_f", "nlp_g", "nlp_grad_f", "nlp_jac_g", "nlp_hess_l")


def absence() -> str | None:
    """Why FATROP cannot run at its best here, if it cannot."""
    if not casadi.has_nlpsol("fatrop"):
        return "this CasADi has no FATROP"
    if not shutil.which(_COMPILER[0]):
        return f"there is no C compiler {_COMPILER[0]!r}; name one in CC"
    features = ctypes.create_string_buffer(256)
    try:
        ctypes.CDLL("libblasfeo.so.0", os.RTLD_NOLOAD).blasfeo_processor_library_string(features)
    except (OSError, AttributeError):
        return "its BLASFEO is not a shared libblasfeo.so.0 that tells its target"
    if b"AVX2" not in features.value:
        return "its BLASFEO is a generic build; put an AVX2 libblasfeo.so.0 on LD_LIBRARY_PATH"
    return None


def compiled_functions(form: StageForm) -> tuple[dict[str, Any], dict[str, Any]]:
    """The argument `functions` of a `Peer`."""
    folder = form.folder("fatrop")
    library = folder / "functions.so"
    if not library.exists():
        generator = casadi.CodeGenerator("functions.c")
        for function in horizon_functions(form):
            generator.add(function)
        generator.generate(f"{folder}{os.sep}")
        command = [*_COMPILER, *C_FLAGS.split(), "-fPIC", "-shared", "functions.c", "-o", "partial.so", "-lm"]
        subprocess.run(command, cwd=folder, check=True)
        (folder / "partial.so").rename(library)
    cache = {name: casadi.external(name, str(library)) for name in _NAMES}
    y, p, *_ = inputs = cache["nlp_hess_l"].mx_in()
    f, g = cache["nlp_f"](y, p), cache["nlp_g"](y, p)
    # CasADi ends a solve with this function, but asks it for no gradient.
    cache["nlp_grad"] = casadi.Function("nlp_grad", inputs, [f, g, casadi.MX(*y.shape), casadi.MX(*p.shape)])
    return {"x": y, "f": f, "g": g}, cache


def horizon_functions(form: StageForm) -> list[Any]:
    """The functions of `_NAMES`, with g in the order of `Rows`."""
    layout, rows = form.model.layout, Rows(form.model)
    horizon, nx, nz, n, m = layout.horizon, layout.nx, layout.nz, layout.n_variables, rows.size
    y, p, lam_f, lam_g = (casadi.MX.sym(*symbol) for symbol in (("x", n), ("p", 0), ("lam_f", 1), ("lam_g", m)))

    # Each stage's rows (−f, c) follow the last stage's. Those of constraints that do not hold are not in g.
    places = np.arange(layout.n_rows + layout.n_dynamics)
    defects, limited = places[layout.n_rows :].reshape(horizon, nx), places[: layout.n_rows]
    all_rows = np.append(np.hstack([defects, layout.stage_constraints(limited)]), layout.final_constraints(limited))
    kept = np.flatnonzero(np.isin(all_rows, rows.places))
    width, count = nx + layout.nc, all_rows.size
    gaps = (width * np.arange(horizon)[:, None] + np.arange(nx)).ravel()
    successors = (nz * np.arange(1, horizon + 1)[:, None] + np.arange(nx)).ravel()
    pick = casadi.DM(casadi.Sparsity.triplet(m, count, list(range(m)), kept.tolist()), 1.0)
    weights = lam_g if m == count else casadi.densify(pick.T @ lam_g)

    def swept(*names: str) -> list[Any]:
        """Each quantity's nonzeros, stage after stage, and its blocks' patterns."""
        stage, final = (_stage_function(own, names) for own in (form.stage, form.final))
        z, lam = y[: horizon * nz].reshape((nz, horizon)), weights[: horizon * width].reshape((width, horizon))
        lam_final = weights[horizon * width :] if layout.nc_final else casadi.MX(0, 1)
        inner = _nonzeros(stage.map(horizon), [z, form.data[:-1].T, lam_f, lam][: stage.n_in()])
        last = _nonzeros(final, [y[horizon * nz :], form.data[-1], lam_f, lam_final][: final.n_in()])
        return [
            (casadi.vertcat(inner[i], last[i]), [stage.sparsity_out(i), final.sparsity_out(i)])
            for i in range(len(names))
        ]

    def diagonal(blocks: list[Any]) -> Any:
        return casadi.diagcat(*[blocks[0]] * horizon, blocks[1])

    def g(values: Any) -> Any:
        values = values + _spread(y, successors, gaps, count)
        return values if m == count else values[kept.tolist()]

    def jacobian(nonzeros: Any, blocks: list[Any]) -> Any:
        pattern = diagonal(blocks)
        own_rows, own_columns = map(np.array, pattern.get_triplet())
        row_of = np.full(count, -1)
        row_of[kept] = np.arange(m)
        entries = row_of[np.append(own_rows, gaps).astype(int)], np.append(own_columns, successors).astype(int)
        sources = np.minimum(np.arange(entries[0].size), pattern.nnz())  # the last value is the 1 of ∂g/∂x⁺
        return _gathered(casadi.vertcat(nonzeros, 1.0), *entries, sources, (m, n))

    (values, _), slopes = swept("rows", "jacobian")
    (gradient, _), (curvatures, blocks) = swept("lagrangian_gradient", "hessian")
    outputs = (
        [casadi.sum1(swept("cost")[0][0])],
        [g(swept("rows")[0][0])],
        [swept("gradient")[0][0]],
        [g(values), jacobian(*slopes)],
        [gradient + _spread(weights, gaps, successors, n), casadi.sparsity_cast(curvatures, diagonal(blocks))],
    )
    inputs = [[y, p]] * 4 + [[y, p, lam_f, lam_g]]
    return [casadi.Function(*parts) for parts in zip(_NAMES, inputs, outputs, strict=True)]


def _stage_function(stage: Stage, names: tuple[str, ...]) -> Any:
    rows = casadi.vertcat(-stage.dynamics, stage.constraints)
    factor, weights, z = casadi.SX.sym("factor"), casadi.SX.sym("weights", rows.numel()), stage.z
    lagrangian = casadi.dot(casadi.vertcat(factor, weights), casadi.vertcat(stage.cost, rows))
    quantities = {
        "cost": lambda: casadi.densify(stage.cost),
        "rows": lambda: casadi.densify(rows),
        "gradient": lambda: casadi.densify(casadi.gradient(stage.cost, z)),
        "jacobian": lambda: casadi.jacobian(rows, z),
        "lagrangian_gradient": lambda: casadi.densify(casadi.gradient(lagrangian, z)),
        "hessian": lambda: casadi.hessian(lagrangian, z)[0],
    }
    outputs = [quantities[name]() for name in names]
    inputs = [z, stage.p, factor, weights] if "hessian" in names else [z, stage.p]
    return casadi.Function("stage", inputs, outputs, {"cse": True})


def _nonzeros(function: Any, arguments: list[Any]) -> list[Any]:
    """A dense column for each output, even if CasADi finds that it is zero."""
    outputs = (casadi.project(value, function.sparsity_out(i)) for i, value in enumerate(function.call(arguments)))
    return [casadi.sparsity_cast(value, casadi.Sparsity.dense(value.nnz(), 1)) for value in outputs]


def _spread(vector: Any, sources: Indices, targets: Indices, size: int) -> Any:
    """A sparse column with `vector[sources]` at `targets`."""
    return _gathered(vector, targets, 0 * targets, sources, (size, 1))


def _gathered(values: Any, rows: Indices, columns: Indices, sources: Indices, shape: tuple[int, int]) -> Any:
    """The matrix with `values[sources]` at (rows, columns), without the entries of negative rows."""
    order = np.lexsort((rows, columns))
    order = order[rows[order] >= 0]
    pattern = casadi.Sparsity.triplet(*shape, rows[order].tolist(), columns[order].tolist())
    return casadi.sparsity_cast(values[sources[order].tolist()], pattern)
