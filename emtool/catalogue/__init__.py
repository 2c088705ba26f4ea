"""The tables of what is built in: algorithms, kinds of column and models.

They name their code without importing it, so `emtool --help` loads neither NumPy nor Numba.
"""
