"""Solvers for the quadratic subproblem."""
