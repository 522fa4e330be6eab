"""The iteration table that `verbose` prints."""

from ..data.status import Iteration

_HEADER = f"{'iter':>5} {'cost':>18} {'feasible':>9} {'stationary':>10} {'complement':>10} {'step':>8} {'QP':>5}"


def format_iteration(line: Iteration) -> str:
    """One row of the table, under the header if it is the first."""
    step = f"{line.step:8.2g} {line.qp_iterations:5d}" if line.iteration else ""
    row = (
        f"{line.iteration:5d} {line.cost:18.10e} {line.feasibility:9.1e} {line.stationarity:10.1e} "
        f"{line.complementarity:10.1e} {step} {line.note}"
    ).rstrip()
    return row if line.iteration else f"{_HEADER}\n{row}"


def print_iteration(iteration: Iteration) -> None:
    print(format_iteration(iteration), flush=True)
