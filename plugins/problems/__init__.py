"""The problem collection."""
