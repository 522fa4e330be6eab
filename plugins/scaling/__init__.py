"""Choices of the units that a driver works in."""
