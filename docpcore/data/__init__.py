"""Layouts, stage matrices, points and statuses, with the errors, files and memory guard that all else needs."""
