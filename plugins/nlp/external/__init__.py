"""What hands a problem to another library's NLP solver: the workers of `ipopt` and `nlpsol`.

session.py is the loop that both share. It scales the cost, passes each of the library's iterates to the
core, and starts the library again if it stops short of the core's KKT check.
"""
