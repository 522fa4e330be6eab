"""General sparse direct solvers, a library to a module."""
