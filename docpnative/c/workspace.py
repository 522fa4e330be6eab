"""Lay objects out in one struct, with a pool for each type, and print the code that first fills it."""

from itertools import pairwise

import numpy as np

from ..machine import holds_addresses
from .objects import ObjectGraph
from .text import ELEMENT_TYPES, constant_table

_ALIGNMENT = 8  # bytes. Each pool is a multiple of it, so no target pads the struct
_CACHE_LINE = 64  # bytes. A long block starts at a multiple of it, so that fewer SIMD loads straddle two lines
_LONGEST_PERIOD = 256  # entries: limits and guesses repeat from stage to stage
_SHORTEST_REPEAT = 8  # entries: fewer take less room than the two runs that they would add

_FILL = """\
/* A run is a start, a count and a period. Without a period it takes the next values; with one it repeats itself. */
#define FILL(pool) \\
    for (size_t run = 0, next = 0; pool##_runs[run + 1]; run += 3) \\
        for (size_t i = pool##_runs[run], period = pool##_runs[run + 2], n = pool##_runs[run + 1]; n; i++, n--) \\
            w->pool[i] = period ? w->pool[i - period] : pool##_values[next++]
"""


class Workspace:
    """`members` are those of the struct, which has `size` bytes."""

    def __init__(self, graph: ObjectGraph) -> None:
        words = np.array(graph.words, dtype=np.int64)
        self._pools, self._pointers = {"word": [words]}, {at: 8 * place for at, place in graph.to_words.items()}
        self.members, self.size = [f"long long of_word[{words.size}];"], words.nbytes
        for element, kind in ELEMENT_TYPES.items():
            if arrays := {at: array for at, array in graph.to_arrays.items() if array.dtype.name == element}:
                self._pools[element] = blocks = self._lay_out(arrays)
                room = -(-max(sum(block.nbytes for block in blocks), 1) // _ALIGNMENT) * _ALIGNMENT
                self.members.append(f"{kind} of_{element}[{room // np.dtype(element).itemsize}];")
                self.size += room

    def _lay_out(self, arrays: dict[int, np.ndarray]) -> list[np.ndarray]:
        """Arrays that overlap share a block. Blocks come in the order of their first field, whatever their address."""
        groups: list[list[int]] = []
        end = 0
        for at in sorted((at for at in arrays if arrays[at].size), key=lambda at: arrays[at].ctypes.data):
            if arrays[at].ctypes.data >= end:
                groups.append([])
            groups[-1].append(at)
            end = max(end, arrays[at].ctypes.data + arrays[at].nbytes)
        self._pointers |= dict.fromkeys(arrays, self.size)
        blocks, offset = [], self.size
        for group in sorted(groups, key=min):
            first = arrays[group[0]]
            starts = {at: (arrays[at].ctypes.data - first.ctypes.data) // first.itemsize for at in group}
            block = np.zeros(max(start + arrays[at].size for at, start in starts.items()), first.dtype)
            if block.size >= _CACHE_LINE:
                blocks.append(np.zeros(-offset % _CACHE_LINE // block.itemsize, block.dtype))
                offset += blocks[-1].nbytes
            for at, start in starts.items():
                self._pointers[at] = offset + start * block.itemsize
                if not holds_addresses(arrays[at]):
                    block[start : start + arrays[at].size] = arrays[at].ravel()
            blocks.append(block)
            offset += block.nbytes
        return blocks

    def filling(self, struct: str) -> str:
        """Defines `fill_workspace`."""
        tables = [constant_table("uint32_t", "pointers", (n for pair in sorted(self._pointers.items()) for n in pair))]
        for element, blocks in self._pools.items():
            values: list[float] = []
            runs, offset = [], 0
            for block in blocks:
                for start, count, period in _runs(block):
                    runs += [offset + start, count, period]
                    values += [] if period else block[start : start + count].tolist()
                offset += block.size
            tables.append(constant_table("uint32_t", f"of_{element}_runs", [*runs, 0, 0, 0]))
            tables.append(constant_table(ELEMENT_TYPES[element], f"of_{element}_values", values))
        function = [
            f"static void fill_workspace({struct} *w) {{",
            "    memset(w, 0, sizeof *w);",
            *(f"    FILL(of_{element});" for element in self._pools),
            "    for (size_t i = 0; i < sizeof pointers / sizeof *pointers; i += 2)",
            "        w->of_word[pointers[i]] = ADDRESS((char *)w + pointers[i + 1]);",
            "}",
        ]
        return "\n\n".join([*tables, _FILL, "\n".join(function)])


def _runs(block: np.ndarray) -> list[tuple[int, int, int]]:
    """(start, count, period) for all that is not zero."""
    bits = block.view(f"u{block.itemsize}")
    if not bits.any():
        return []
    sample = bits[: 16 * _LONGEST_PERIOD]
    periods = range(1, min(_LONGEST_PERIOD, sample.size) + 1)
    period = max(periods, key=lambda p: np.count_nonzero(sample[p:] == sample[:-p]))
    repeats = np.concatenate([np.zeros(period, bool), bits[period:] == bits[:-period], [False]])
    spans = np.flatnonzero(np.diff(repeats, prepend=False)).reshape(-1, 2)
    edges = [0, *spans[spans[:, 1] - spans[:, 0] >= _SHORTEST_REPEAT].ravel().tolist(), bits.size]
    pieces = enumerate(pairwise(edges))
    return [(start, end - start, period * (i % 2)) for i, (start, end) in pieces if bits[start:end].any()]
