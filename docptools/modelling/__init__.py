"""Modelling aids. Each takes a problem, or a differential equation, and gives an ordinary Problem."""
