"""Carrying out one run, and pools that carry out many."""
