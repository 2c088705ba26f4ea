"""Fitting a Gaussian mixture with no tuning: the start, the schedule and the guard."""
