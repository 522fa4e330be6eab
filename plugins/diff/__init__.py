"""Back ends that evaluate a model and its derivatives."""
