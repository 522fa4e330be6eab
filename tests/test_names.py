"""One name, one thing."""

import ast
from collections import defaultdict


def test_no_two_classes_share_a_name(root):
    homes = defaultdict(list)
    for package in ("docpcore", "docpnative", "plugins", "docptools"):
        for path in (root / package).rglob("*.py"):
            for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
                if isinstance(node, ast.ClassDef):
                    homes[node.name.lstrip("_")].append(str(path.relative_to(root)))
    assert "Problem" in homes
    assert {name: paths for name, paths in homes.items() if len(paths) > 1} == {}
