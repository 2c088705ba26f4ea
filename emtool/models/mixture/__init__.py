"""Mixtures of any family. A family is a list of terms, whose logits add up."""
