"""Searching a sample of the rows for a good mixture with a given number of components."""
