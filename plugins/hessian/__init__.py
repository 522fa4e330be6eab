"""Hessians of the Lagrangian, exact and approximate."""
