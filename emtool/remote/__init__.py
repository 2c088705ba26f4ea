"""Fitting and predicting where the rows lie, through Dask."""
