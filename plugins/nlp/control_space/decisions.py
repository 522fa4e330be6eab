"""The variables of the control space."""

import numpy as np

from docpcore.plugin import Indices, Layout


def decision_rows(layout: Layout) -> Indices:
    """The places in y of v = (x⁰, u⁰, …, u^{N−1})."""
    controls = np.arange(layout.horizon)[:, None] * layout.nz + np.arange(layout.nx, layout.nz)
    return np.append(np.arange(layout.nx), controls)
