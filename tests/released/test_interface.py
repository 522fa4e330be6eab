"""A program written against the release keeps working: today's interface includes that one."""

import json
import math
import re
from pathlib import Path

import pytest
from released import released_interface as today

RELEASED = json.loads((Path(__file__).parent / "files" / "interface.json").read_text())
POSITIONAL = ("POSITIONAL_ONLY", "POSITIONAL_OR_KEYWORD")


def broken_calls(old, new):
    """The parameters through which a call that fitted `old` fails with `new`, or means something else."""
    faults, matched = [], []
    for place, (name, kind, *default) in enumerate(old):
        if kind.startswith("VAR_"):
            fits = [p for p in new if p[1] == kind]
        elif kind == "KEYWORD_ONLY":
            fits = [p for p in new if p[0] == name and p[1] in (kind, "POSITIONAL_OR_KEYWORD")]
        elif kind == "POSITIONAL_ONLY" or name == "self":
            fits = [p for p in new[place : place + 1] if p[1] in POSITIONAL]
        else:
            fits = [p for p in new[place : place + 1] if p[:2] == [name, kind]]
        matched += fits
        # None, or an object, may come to stand for the old default.
        if not fits or (default and fits[0][2:] not in (default, ["None"], ["…"])):
            faults.append(name)
    return faults + [p[0] for p in new if p not in matched and len(p) == 2 and not p[1].startswith("VAR_")]


def accepts_as_much(old, new):
    """For types as `list_plugins` words them: "int or None, >= 1"."""

    def read(text):
        limits = {sign[0]: (float(value), "=" in sign) for sign, value in re.findall(r", ([<>]=?) ([^,]+)", text)}
        (low, has_low), high = limits.get(">", (-math.inf, True)), limits.get("<", (math.inf, True))
        return set(re.findall(r"[\w-]+", re.split(", [<>]", text)[0])), (-low, has_low), high

    return all(before <= now for before, now in zip(read(old), read(new), strict=True))


def test_every_name_is_there_and_takes_the_released_calls():
    names = today.names()
    assert sorted(RELEASED["names"].keys() - names.keys()) == []
    faults = {path: broken_calls(old, names[path] or []) for path, old in RELEASED["names"].items() if old is not None}
    assert {path: fault for path, fault in faults.items() if fault} == {}


@pytest.mark.parametrize(
    ("section", "fits"),
    [
        ("plugins", lambda old, new: accepts_as_much(old["type"], new["type"])),
        ("commands", lambda old, new: old["takes_value"] == new["takes_value"]),
    ],
)
def test_every_option_and_flag_is_there_and_no_more_are_required(section, fits):
    owners = getattr(today, section)()
    for owner, old in RELEASED[section].items():
        new = owners[owner]
        assert [key for key in old if key not in new or not fits(old[key], new[key])] == [], owner
        assert [key for key in new if new[key]["required"] and not old.get(key, {}).get("required")] == [], owner


def test_every_toml_key_is_there():
    keys = today.toml_keys()
    for table, old in RELEASED["toml_keys"].items():
        assert set(old) <= set(keys[table]), table


A, B = ["a", "POSITIONAL_OR_KEYWORD"], ["b", "POSITIONAL_OR_KEYWORD", "1"]


@pytest.mark.parametrize(
    ("new", "faults"),
    [
        ([[*A, "0"], B, ["c", "KEYWORD_ONLY", "2"]], []),
        ([A], ["b"]),
        ([A, B[:2]], ["b"]),
        ([A, [*B[:2], "2"]], ["b"]),
        ([A, ["b", "KEYWORD_ONLY", "1"]], ["b"]),
        ([A, ["c", *B[1:]], B], ["b"]),
        ([A, B, ["c", "KEYWORD_ONLY"]], ["c"]),
    ],
)
def test_the_comparison_sees_a_broken_call(new, faults):
    assert broken_calls([A, B], new) == faults


def test_the_comparison_sees_a_narrower_option():
    assert accepts_as_much("float, > 0, < 1", "float or None, >= 0")
    for old, new in [("int, >= 0", "int, > 0"), ("int", "int, <= 9"), ("'a' or 'b'", "'a'")]:
        assert not accepts_as_much(old, new)
