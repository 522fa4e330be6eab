"""Machine code for the plugins: expression graphs, Numba loops and their cache."""
