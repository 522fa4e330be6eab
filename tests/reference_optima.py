"""Optima of the problem collection, as (name, arguments of make_problem, cost).

Each is IPOPT's at tolerance 1e-11 with no bound relaxation, from the problem's own guess, on the
transcription in problems/transcription.py. Most problems are not convex, so they are local optima.
"""

CLASSIC = [
    ("dtoc3", {}, 234.287716503),
    ("dtoc5", {}, 1.532586341),
    ("dtoc5", {"boxed": True}, 1.624270707),
    ("dtoc6", {}, 727.981316583),
    ("bryson_denham", {}, 4.000100005),
    ("minimum_time", {}, 2.0),
]

MECHANICAL = [
    ("cart_pole", {}, 62.346365696),
    ("cart_pole", {"form": "unconstrained"}, 58.829870062),
    ("cart_pole", {"form": "mpc"}, 125.621254961),
    ("unicycle", {}, 6.45855053038),
    ("quadrotor", {}, 16.4551561886),
    ("hanging_chain", {}, 37.245475282),
    ("mass_spring", {"masses": 4}, 13.6273755356),
    ("mass_spring", {}, 19.5619726834),
    ("mass_spring", {"masses": 15}, 41.4110953696),
    ("mass_spring", {"masses": 30}, 82.1641751479),
    ("vehicle", {}, 5.72473001913),
    ("goddard", {}, -1.01283686126),
    ("sphere_pendulum", {}, 13.0902433069),
]

# These need the package optiprofiler.
ZAMBEZI = [
    ("zambezi", {"variant": "zambezi", "horizon": 120}, -4.14220256094),
    ("zambezi", {"variant": "zambezi", "horizon": 240}, -7.33826172404),
    ("zambezi", {"variant": "zambezi", "horizon": 360}, -11.1312036656),
    ("zambezi", {"variant": "zambezi8", "horizon": 12}, -0.15293592835),
    ("zambezi", {"variant": "zambezi9", "horizon": 12}, -0.35458532118),
    ("zambezi", {"variant": "zambezi10", "horizon": 24}, -1.58237723063),
    ("zambezi", {"variant": "zambezi11", "horizon": 24}, -1.11614134605),
    ("zambezi", {"variant": "zambezi12", "horizon": 252}, -8.24578217765),
]

REFERENCE_OPTIMA = CLASSIC + MECHANICAL + ZAMBEZI

# As CUTEst prints them: six digits from a looser solve, so they hold only to 2e-5 relative.
PUBLISHED_ZAMBEZI = [
    ("zambezi", {"variant": "zambezi", "horizon": 120}, -4.14220),
    ("zambezi", {"variant": "zambezi", "horizon": 240}, -7.33826),
    ("zambezi", {"variant": "zambezi", "horizon": 360}, -11.1312),
    ("zambezi", {"variant": "zambezi8", "horizon": 12}, -0.152936),
    ("zambezi", {"variant": "zambezi9", "horizon": 12}, -0.354580),
    ("zambezi", {"variant": "zambezi10", "horizon": 24}, -1.58238),
    ("zambezi", {"variant": "zambezi11", "horizon": 24}, -1.11614),
]
