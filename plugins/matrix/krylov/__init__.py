"""Preconditioned Krylov solvers, a method to a module."""
