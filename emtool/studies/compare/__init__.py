"""A fair ranking: tune each algorithm on some starts, and score it on others."""
