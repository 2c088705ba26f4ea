"""Choosing the number of components and the variant of the family."""
