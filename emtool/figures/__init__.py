"""Figures and the report. They read stored results and never run an algorithm."""
