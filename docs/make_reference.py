"""Print reference.md, from the plugins' own declarations."""

import json

from docpcore import list_plugins


def _cell(text: str) -> str:
    return text.replace("|", "\\|")


def reference() -> str:
    lines = [
        "# Plugins and their options",
        "",
        "`make reference` writes this page. `docp plugins NAME` shows the same.",
    ]
    for kind, plugins in list_plugins().items():
        lines += ["", f"## {kind}"]
        for plugin in plugins:
            if plugin["package"] != "docpcore":
                continue
            lines += ["", f"### `{plugin['name']}`", "", plugin["summary"]]
            if plugin["options"]:
                lines += ["", "| option | type | default | meaning |", "| --- | --- | --- | --- |"]
            for name, option in plugin["options"].items():
                default = "" if option["default"] is None else f"`{json.dumps(option['default'], default=str)}`"
                lines.append(f"| `{name}` | {_cell(option['type'])} | {default} | {_cell(option['description'])} |")
    return "\n".join(lines) + "\n"


if __name__ == "__main__":
    print(reference(), end="")
