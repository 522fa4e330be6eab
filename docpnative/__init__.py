"""Machine code from expression graphs and typed loops, and its cache. It knows no algorithm, and is private."""
