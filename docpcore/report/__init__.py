"""A result as people read it: a table with names and dates, its files, and a short summary."""
