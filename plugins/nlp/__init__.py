"""Drivers for the nonlinear program."""
