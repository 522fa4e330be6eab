"""Write studies/zambezi_optima.csv: IPOPT's optimum of each Zambezi problem, from the balance start."""

from pathlib import Path

from peer_solvers import Peer

from docp_plugins.problems.zambezi.problem import VARIANTS
from docpcore import make_problem

OPTIMA = Path(__file__).parents[2] / "studies" / "zambezi_optima.csv"


def write() -> None:
    lines = ["variant,horizon,cost"]
    for name, variant in VARIANTS.items():
        for horizon in range(12, variant.longest_horizon + 1, 12):
            problem = make_problem("zambezi", variant=name, horizon=horizon)
            options = {"mu_strategy": "monotone", "bound_relax_factor": 0}
            result = Peer(problem, "ipopt", 1e-11, options=options, cse=False).solve()
            if not result.success:
                raise SystemExit(f"IPOPT failed on {name} at N = {horizon}.")
            lines.append(f"{name},{horizon},{result.cost:.9f}")
    OPTIMA.write_text("\n".join(lines) + "\n")
