"""The paper's experiments, its claims, and the verdicts on them."""
