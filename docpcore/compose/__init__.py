"""Find plugins, check their options, and join them into a pipeline."""
