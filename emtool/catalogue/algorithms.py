"""The names of the built-in algorithms."""

BUILT_IN = (
    "em",
    "online-em",
    "iem",
    "fiem",
    "sem-vr",
    "spider-em",
    "spider-em-pl",
    "geom-spider-em",
    "squarem",
    "daarem",
    "auto",
    "saem",
)
"""`a-b` is the function `a_b` in algorithms/a_b.py.

An algorithm's place in this list gives it its colour and its order in figures.
"""
PAPERS = BUILT_IN[:7]
SELF_TUNING = ("auto",)
"""These choose their own warm-up and retreats, and take no settings."""
