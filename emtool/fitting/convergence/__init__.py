"""Running EM on all rows, from a good start until it converges."""
