"""Try every nlp × qp × matrix × hessian choice, each also left out, on a small constrained problem."""

import itertools
import sys
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))

from combinations import KINDS, PLUGINS, fault, is_valid

products = itertools.product(*([None, *PLUGINS[kind]] for kind in KINDS))
pipelines = [{kind: name for kind, name in zip(KINDS, names, strict=True) if name} for names in products]
faults = list(filter(None, map(fault, pipelines)))
valid = sum(map(is_valid, pipelines))
print(*faults, f"{valid} valid and {len(pipelines) - valid} invalid pipelines: {len(faults)} faults", sep="\n")
sys.exit(bool(faults))
