"""Fail if modules import each other in a circle. Imports within functions, and for typing alone, count too."""

import graphlib
import sys

import grimp

graph = grimp.build_graph("docpcore", "docpnative", "docp_plugins", "docptools", cache_dir=None)
imports = {module: graph.find_modules_directly_imported_by(module) for module in graph.modules}
try:
    graphlib.TopologicalSorter(imports).prepare()
except graphlib.CycleError as error:
    sys.exit("An import circle: " + " imports ".join(reversed(error.args[1])))
print(f"No import circle among {len(imports)} modules.")
