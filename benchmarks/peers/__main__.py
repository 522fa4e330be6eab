"""docpcore beside acados, FATROP and IPOPT: python benchmarks/peers [PART …]. Prints Markdown tables."""

import os

for name in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"):
    os.environ[name] = "1"

import argparse  # noqa: E402

import mpc  # noqa: E402
import optima  # noqa: E402
import races  # noqa: E402
import rivals  # noqa: E402
import rivals_control  # noqa: E402
import scale  # noqa: E402

RIVALS = {"rivals": rivals, "rivals_control": rivals_control}
PARTS = {
    **{name: module.run for name, module in RIVALS.items()},
    "problems": races.problems,
    "zambezi": races.zambezi,
    "ddp": races.ddp,
    "reliability": races.reliability,
    "new_model": scale.new_model,
    "long_horizon": scale.long_horizon,
    "large_model": scale.large_model,
    "mpc": mpc.run,
    "mpc_memory": lambda: scale.apart(mpc.memory),
}

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("parts", nargs="*", help=f"any of {', '.join(PARTS)} (default: all)")
parser.add_argument(
    "--only", nargs="+", default=[], metavar="NAME", help="of the rivals' problems, those whose names hold one of these"
)
parser.add_argument("--rounds", type=int, default=5, help="of the races against the rivals (default: 5)")
parser.add_argument("--picture", metavar="FILE", help="draw the part `rivals`")
parser.add_argument("--write-optima", action="store_true", help=optima.__doc__)
arguments = parser.parse_args()
if unknown := set(arguments.parts) - PARTS.keys():
    parser.error(f"there is no part {unknown.pop()!r}")
labels = [label for module in RIVALS.values() for label in module.PROBLEMS]
for name in arguments.only:
    if not any(name in label for label in labels):
        parser.error(f"no problem's name holds {name!r}. The names are: {'; '.join(labels)}")
keywords = {part: {"only": arguments.only, "rounds": arguments.rounds} for part in RIVALS}
keywords["rivals"]["picture"] = arguments.picture
if arguments.write_optima:
    optima.write()
else:
    for part in arguments.parts or PARTS:
        print(f"\n## {part}\n", flush=True)
        PARTS[part](**keywords.get(part, {}))
