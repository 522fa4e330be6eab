"""The README and the tutorials do what they say. `make site` checks the rest of the manual more closely."""

import re
import runpy
import shutil

import numpy as np
import pytest


@pytest.fixture(scope="module")
def reader(root):
    return runpy.run_path(root / "docs" / "run_page.py")


@pytest.fixture
def follow(reader, root, tmp_path):
    return lambda page: reader["follow"](root / page, tmp_path)


def test_the_readme(follow, root, tmp_path):
    (tmp_path / "examples").mkdir()
    shutil.copy(root / "examples" / "zambezi.toml", tmp_path / "examples")
    assert follow("README.md")["result"].success
    program = re.search(r"```python\n(.*?)```", (root / "README.md").read_text(encoding="utf-8"), re.DOTALL)[1]
    assert len(program.splitlines()) <= 20


def test_the_reservoir_tutorial(follow, tmp_path):
    names = follow("docs/tutorial-reservoir.md")
    assert (names["ruled"]["turbine"] + names["ruled"]["spill"]).min() == pytest.approx(5)
    written = {path.name for path in (tmp_path / "lake").iterdir()}
    assert written >= {"plan.xlsx", "plan.png", "later.xlsx", "lake.png", "with-river.xlsx"}


@pytest.mark.skipif(not shutil.which("cc"), reason="Its last step needs a C compiler.")
def test_the_control_tutorial(follow):
    names = follow("docs/tutorial-control.md")
    mistaken, adapted = (np.abs(names[run].x[35:, 2]).max() for run in ("mistaken", "adapted"))
    assert adapted < mistaken / 3


def test_the_page_for_users_of_other_tools(follow):
    """Moving a unit mass by 1 in a unit of time takes ∫u² = 12; N held controls take N² / (N² − 1) times that."""
    assert follow("docs/coming-from.md")["result"].cost == pytest.approx(12 * 50**2 / (50**2 - 1))


@pytest.mark.parametrize(
    ("page", "complaint"),
    [
        ("```python\nprint('cost', 1.7)\n```\n```text\ncost 1.5\n```\n", "output is now"),
        ("```python\nprint('stalled', 3)\n```\n```text\nconverged ...\n```\n", "output is now"),
        ("```python\nprint(129, 'steps')\n```\n```text\n130 steps\n```\n", "output is now"),
        ('```python\nopen("a", "w").close()\n```\n```toml title="a"\nx = 1\n```\n', "not in a"),
        ("```toml\nx = 1\n```\n", "nothing checks"),
        ("- a list\n  ```python\n  1 / 0\n  ```\n", "cannot be read"),
        ("```sh\ndocp solve absent.toml\n```\n", "absent"),
    ],
)
def test_a_wrong_page_is_caught(follow, tmp_path, page, complaint):
    (tmp_path / "page.md").write_text(page)
    with pytest.raises(AssertionError, match=complaint):
        follow(tmp_path / "page.md")


def test_the_reference_is_current(root):
    text = runpy.run_path(root / "docs" / "make_reference.py")["reference"]()
    assert text == (root / "docs" / "reference.md").read_text(encoding="utf-8"), "Run `make reference`."


def test_the_manuals_links_lead_somewhere(root):
    for page in [root / "README.md", *(root / "docs").glob("*.md")]:
        for target in re.findall(r"\]\((?!http)([^)#]+)", page.read_text(encoding="utf-8")):
            assert (page.parent / target).exists(), (page.name, target)


def test_the_index_lists_every_page(root):
    listed = re.findall(r"\]\(([\w-]+\.md)", (root / "docs" / "index.md").read_text(encoding="utf-8"))
    assert {page.name for page in (root / "docs").glob("*.md")} == {"index.md", *listed}
