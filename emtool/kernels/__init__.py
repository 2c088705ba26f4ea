"""The vectorised inner loops that models and algorithms share. None of them allocates."""
