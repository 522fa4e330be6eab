"""Pipeline files, model files and tables."""
