"""The solver, its result, and the diagnosis of a failure."""
