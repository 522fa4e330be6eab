"""Moving-horizon estimation of a plant's states and constants."""
