"""The constants of the search for sizes, and the tables that it works on."""

from typing import NamedTuple


class SizeConstants(NamedTuple):
    rounds: int = 4  # of probing; each starts from the sizes that the last one found
    settled: float = 10.0  # no more rounds if no size changes by this factor
    narrowest: float = 1e-4  # a size's least share of the value, so that rounding stays far below the tolerance
    # A range stands for "no limit" if one step across it moves a state by more than this many times its size.
    wide_range: float = 1e4
    trusted: float = 1e-2  # a value counts as a size unless it is below this share of the size that would matter
    rounding: float = 1e-14  # of the largest value of all: anything less is a zero such as sin(π)
    futile: float = 1e-3  # values are in doubt if they move a state by only this share of the way it has to go
    faint: float = 0.05  # a state's value is no guide if it is below this share of what it can be driven to
    noise: float = 1e-4  # a value is zero if below this share of one step's push on it, or of what such a way needs
    driven: float = 0.1  # no state is smaller than this share of that push
    # Defects of one sign add up along the horizon. Their sum counts by N to the minus this, since controls undo part.
    drift: float = 0.25
    sweeps: int = 4  # in which known sizes correct each other: enough for a chain from force to position
    outgrown: float = 30.0  # sizes are found again when a variable is this many times its size, and its value then;
    shrunk: float = 1e-3  # or when the value that gave a size has fallen to this share
    least_share: float = 1e-4  # of the first size, for a variable that goes to zero


C = SizeConstants()

# The rows of `columns`, which has a column for each state and control. First what is read at the point:
GIVEN, VALUE, MEAN, RANGE = range(4)  # the user's size; the largest and the mean value; the width of the bounds
FREE, TARGETED = 4, 5  # 1 for a control or a state with a free start; 1 for a state with a fixed end
DRIFT, MEASURED = 6, 7  # a state's defects; the larger of that and the value
SLOPE, CURVATURE = 8, 9  # of the cost, summed over the stages
# Then what is worked out:
SIZE, TRIED, EARLIER = 10, 11, 12  # in this round, the last, and the one before
COUNTED, FAINT = 13, 14  # a measured value that counts as a size; one that is only a least size
REACH, DRIVEN = 15, 16  # how large a variable can be; how far the others can then drive a state
UNMET, FARTHEST = 17, 18  # a way that the sizes do not allow; the longest way to the cost's least value
COLUMN_ROWS = 19

# The tables of `effects`, with a row for each state and constraint: the slopes of its function, where they vanish
# those a size away; the slopes as they are; their changes over a size; and the slopes weighted by the values.
EFFECTS, SLOPES, BENDS, PUSHES = range(4)
EFFECT_TABLES = 4

# The rows of `levels`, which has a column for each state and constraint. LEVEL is its size; a gap is to a limit.
FAR_GAP, ROW_VALUE, LEVEL, NEAR_GAP, VIOLATION = range(5)
LEVEL_ROWS = 5
