"""The algorithms, in the expectation space. Each is written once and knows no model.

An algorithm is a generator over a `Path`. It yields first at row 0, and then whenever the path
pauses. Its mini-batch iteration is a small `Step` class, which `Path.iterate` runs compiled.
"""
