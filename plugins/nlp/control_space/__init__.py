"""Methods that eliminate the states by simulation, and minimise over v = (x⁰, u⁰, …, u^{N−1}).

reduced_cost.py is the function of v, descent.py the iteration and line_search.py its step.
A method is only its direction, from directions/.
"""
