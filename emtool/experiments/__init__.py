"""Drives runs: settings, monitoring, repeats, complexity, and the claims of the paper."""
