"""Find the size of each state, control and constraint, and of the cost.

Every piece of evidence changes with the user's units as the quantity does, so the scaled problem does not.
A variable's size is its largest value. One that has none gets the size at which it would matter to a known state,
to a constraint or to the cost; or that to which known variables can drive it; or its range.
"""
