"""s̄, T and W for each model."""
