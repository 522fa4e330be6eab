"""Batches on threads, and multistart on problems whose minima are known."""

import threading

import numpy as np
import pytest
from awkward import simple

from docpcore import ConfigurationError, ProblemError
from docptools import Unknown, multistart, solve_many, with_constants

# The slope is 12 (u + 2) u (u − 1): minima of −32 at −2, and of −5 at 1.
well = lambda v: 3 * v**4 + 4 * v**3 - 12 * v**2
WELLS = simple(stage_cost=lambda x, u: well(u[0]), u_bounds=(-3, 3), u_guess=1.5)


def test_scenarios_are_solved_at_once_on_threads_and_come_back_in_order():
    meeting, seen = threading.Barrier(3, timeout=60), set()

    def meet(iterate):
        if threading.get_ident() not in seen:
            seen.add(threading.get_ident())
            meeting.wait()

    scenarios = [{"x0": [start]} for start in (*range(20), np.nan)]
    *results, bad = solve_many(WELLS, scenarios, threads=3, callback=meet)
    assert [result.x[1, 0] for result in results] == pytest.approx(np.arange(1, 21))
    assert (len(seen), bad.status) == (3, "error")


def test_ctrl_c_stops_every_thread():
    interrupted, begun = threading.Event(), []

    def interrupt(iterate):
        begun.append(iterate.iteration == 0)
        if threading.current_thread() is threading.main_thread():
            interrupted.set()
            raise KeyboardInterrupt
        interrupted.wait(60)

    with pytest.raises(KeyboardInterrupt):
        solve_many(WELLS, [{}] * 5000, threads=2, callback=interrupt)
    assert sum(begun) < 2500


def test_the_minima_are_distinct_and_do_not_depend_on_the_threads():
    found, again = (multistart(WELLS, 16, threads=threads) for threads in (1, 3))
    assert found.results[0].cost == pytest.approx(-5)
    assert [result.cost for result in found.minima] == pytest.approx([-32, -5])
    assert (found.best, sum(found.counts)) == (found.minima[0], 16)
    history = lambda found: [result.history[0].cost for result in found.results]
    assert history(found) == pytest.approx(history(again))
    assert history(found) != pytest.approx(history(multistart(WELLS, 16, seed=1)))


def test_mirror_images_are_two_minima():
    found = multistart(simple(stage_cost=lambda x, u: (u @ u - 1) ** 2, u_guess=0.3), 16, spread=3)
    assert sorted(result.u[0, 0] for result in found.minima) == pytest.approx([-1, 1])


def test_constants_are_drawn_too():
    problem = with_constants(simple(terminal_cost=lambda x, p: well(p.a)), a=Unknown(1.5, -3, 3))
    assert multistart(problem, 12).best.auxiliary["a"] == pytest.approx(-2)


def test_data_and_a_guess_hold_for_every_start():
    found = multistart(WELLS, 8, x0=[7], guess={"u": -1.5}, spread=0.01)
    assert (found.counts, found.best.x[1, 0]) == ([8], pytest.approx(5))


def test_without_a_solution_the_best_is_a_failure():
    found = multistart(WELLS, 4, x_final=[9])
    assert (found.best.status, found.minima, len(found.results)) == ("infeasible", [], 4)
    assert repr(found) == "Minima(0 of 4 starts converged: infeasible)"


@pytest.mark.parametrize(
    ("attempt", "words"),
    [
        (lambda: solve_many(WELLS, [], threads=0), "threads must be"),
        (lambda: solve_many(WELLS, [], threads=2, workers=2), "only one of"),
        (lambda: multistart(WELLS, 0), "starts must be"),
        (lambda: multistart(WELLS, spread=0), "spread must be"),
        (lambda: multistart(WELLS, x0=[1, 2]), "x0 must be"),
    ],
)
def test_misuse_is_explained(attempt, words):
    with pytest.raises((ConfigurationError, ProblemError), match=words):
        attempt()
