"""docp plugins"""

import argparse

from docpcore import ConfigurationError, list_plugins
from docpcore.tool import suggest

from ..cli import SOLVED
from .terminal import output_diverted, print_json, print_table


def run(arguments: argparse.Namespace) -> int:
    with output_diverted():
        listing = everything = list_plugins()
    if wanted := (arguments.name or "").casefold():
        listing = {kind: [p for p in own if wanted in (kind, p["name"].casefold())] for kind, own in everything.items()}
        if not any(listing.values()):
            names = [*everything, *(plugin["name"] for own in everything.values() for plugin in own)]
            raise ConfigurationError(f"There is no plugin or kind {arguments.name!r}. {suggest(wanted, names)}")
    if arguments.json:
        print_json(listing)
        return SOLVED
    for kind, plugins in listing.items():
        if plugins:
            rows = [(p["name"], "yes" if p["available"] else "no", p["reason"] or p["summary"]) for p in plugins]
            print_table(("name", "available", "about"), rows, kind)
        for plugin in plugins if wanted else ():
            options = [(key, o["type"], o["default"], o["description"]) for key, o in plugin["options"].items()]
            if options:
                print_table(("option", "type", "default", "meaning"), options, f"options of {plugin['name']}")
    return SOLVED
