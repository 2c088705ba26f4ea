"""The results folder: writing, reading, and its format version."""
