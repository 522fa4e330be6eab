"""The problem as the user states it, and its layout as a nonlinear program."""
