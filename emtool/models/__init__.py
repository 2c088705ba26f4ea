"""s̄, T and W for each family of models, and the starts."""
