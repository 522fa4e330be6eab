"""What the bridges to general QP libraries share: a convex form, sparse matrices, and a check of the answer."""
