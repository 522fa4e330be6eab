"""Studies: problems × pipelines, their table of results, and performance profiles."""
