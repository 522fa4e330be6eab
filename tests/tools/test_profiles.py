"""Performance profiles, on an example worked on paper.

problem   A   B   C       ratios
p1        1   2   4       1  2  4
p2        3   3   fails   1  1  ∞     a tie
p3        0   1   2       1  2  4     the zero counts as 0.5
p4        all fail        ∞  ∞  ∞
p5        8   2   absent  4  1  ∞
"""

import json

import pytest

from docptools.study.result_tables import read_profile

LONG = """problem,solver,time,status,size
p1,A,1,ok,1
p1,B,2,ok,1
p1,C,4,ok,1
p2,A,3,ok,1
p2,B,3,ok,1
p2,C,1,failed,1
p3,A,0,ok,1
p3,B,1,ok,1
p3,C,2,ok,1
p4,A,,failed,9
p4,B,9,timeout,9
p4,C,9,crashed,9
p5,A,8,ok,9
p5,B,2,ok,9
"""
WIDE = "Timings\n\nInstance;A;B;C\np1;1,0;2;4\np2;3;3;inf\np3;0;1;2\np4;;;\np5;8;2;n/a\n"


@pytest.mark.parametrize(
    "text", [LONG, WIDE, WIDE.replace("Instance", ""), LONG.replace("status", "termination_status")]
)
def test_the_worked_example(tmp_path, text):
    (tmp_path / "t.csv").write_text(text)
    profile = read_profile(tmp_path / "t.csv")
    shares = [(5 * profile.shares(tau)).round().tolist() for tau in (1, 1.9, 2, 4, float("inf"))]
    assert shares == [[3, 2, 0], [3, 2, 0], [3, 4, 0], [4, 4, 2], [4, 4, 2]]
    assert [standing[:4] for standing in profile.standings()] == [("A", 3, 4, 5), ("B", 2, 4, 5), ("C", 0, 2, 5)]


@pytest.mark.parametrize(("suffix", "start"), [("png", b"\x89PNG"), ("svg", b"<?xml"), ("pdf", b"%PDF")])
def test_the_command_filters_and_draws(docp, tmp_path, suffix, start):
    (tmp_path / "t.csv").write_text(LONG.replace("B", "_$b^$"))
    picture = tmp_path / f"p.{suffix}"
    status, out, _ = docp("profile", tmp_path / "t.csv", "--where", "size>=5", "--json", "--out", picture)
    assert (status, [solver["wins"] for solver in json.loads(out)["solvers"]]) == (0, [0, 1, 0])
    assert picture.read_bytes().startswith(start)


def test_a_table_in_which_nobody_solves_anything_is_drawn(docp, tmp_path):
    (tmp_path / "t.csv").write_text(LONG.replace("ok", "failed"))
    status, out, _ = docp("profile", tmp_path / "t.csv")
    assert (status, out.count("0 (0.0%)")) == (0, 6)


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("p5,B", "p5,A", "row 15, column 'problem': 'A' has a run on 'p5' in row 14"),
        ("8,ok", "8,maybe", "row 14, column 'status': 'maybe' could mean solved or not"),
        ("8,ok", "-8,ok", "row 14, column 'time': a measure cannot be negative"),
        ("8,ok", "8,no error", "'no error' could mean solved or not"),
        (LONG, "problem,A,B\np1,timeout,failed\np2,1,2", "row 2, column 'A': 'timeout' is not a number"),
        ("time,", "tme,", "Did you mean 'tme'"),
    ],
)
def test_what_is_ambiguous_is_refused_with_its_place(docp, tmp_path, old, new, words):
    (tmp_path / "t.csv").write_text(LONG.replace(old, new))
    status, _, error = docp("profile", tmp_path / "t.csv")
    assert status == 2
    assert words in error
