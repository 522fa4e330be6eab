"""Every built-in plugin passes the conformance kit, and a wrong one of each kind does not."""

import pytest

from docpcore import Status, list_plugins, testing
from docpcore.plugin import create

KITS = {
    "nlp": testing.NLPDriverChecks,
    "qp": testing.QPSolverChecks,
    "matrix": testing.MatrixSolverChecks,
    "hessian": testing.HessianUpdateChecks,
    "diff": testing.DiffBackendChecks,
}
PLUGINS = list_plugins()


def checks(kind, plugin):
    kit = KITS[kind]()
    kit.plugin = plugin
    return [getattr(kit, name) for name in dir(kit) if name.startswith("test_")]


@pytest.mark.parametrize(
    ("kind", "listing"), [pytest.param(kind, p, id=f"{kind}-{p['name']}") for kind in KITS for p in PLUGINS[kind]]
)
def test_a_built_in_plugin_conforms(kind, listing):
    if not listing["available"]:
        pytest.skip(listing["reason"])
    assert checks(kind, listing["name"])
    for check in checks(kind, listing["name"]):
        check()


def tampered(kind, name, maker, method, after):
    """A built-in plugin whose worker spoils the outcome of one method."""
    honest = create(kind, name)

    def make(self, *arguments, **options):
        worker = getattr(honest, maker)(*arguments, **options)
        real = getattr(worker, method)
        setattr(worker, method, lambda *given, **named: (real(*given, **named), after(worker, *given))[0])
        return worker

    return type("Wrong", (), {maker: make, "uses": getattr(honest, "uses", {})})()


class Boastful:
    def make_nlp_method(self, program, point, pipeline):
        return self

    def solve(self, run):
        run.report()
        return Status.CONVERGED


WRONG = {
    "nlp": Boastful,
    "qp": lambda: tampered("qp", "mehrotra", "make_qp_method", "solve", lambda _, step, duals: duals.rows.__imul__(-1)),
    "matrix": lambda: tampered(
        "matrix", "lqdocp", "make_factorization", "solve", lambda _, rhs, out, *__: out.__imul__(1.001)
    ),
    "hessian": lambda: tampered(
        "hessian", "bfgs", "make_approximation", "update", lambda own, *_: own.matrix.data.__imul__(-1)
    ),
    "diff": lambda: tampered(
        "diff", "casadi", "make_evaluator", "differentiate", lambda _, point: point.gradient.__imul__(1.001)
    ),
}


@pytest.mark.parametrize("kind", KITS)
def test_a_wrong_plugin_fails(kind):
    with pytest.raises(AssertionError):
        for check in checks(kind, WRONG[kind]()):
            check()
