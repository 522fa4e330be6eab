"""The one judge of `converged`, `infeasible` and `unbounded`. docs/results.md has the formulas.

It reads a point, its multipliers and the model's derivatives there. It computes in the driver's units, but each of its
formulas gives the same in any others.
"""
