"""Applying a saved mixture to new rows."""
