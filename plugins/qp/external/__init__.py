"""The bridge to general QP libraries: a convex form, sparse matrices, and a check of the answer."""
