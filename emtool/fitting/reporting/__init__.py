"""Describing a fitted mixture, and saying what is doubtful about it."""
