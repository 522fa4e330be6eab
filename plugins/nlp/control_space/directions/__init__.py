"""The search directions. Each is a `descent.DirectionRule`."""
