"""Gaussian mixtures computed about each component's own mean, with a vector lane a component.

It is somewhat slower than `GaussianModel`, and loses no digits however far apart and narrow the
components are. It also takes row weights, missing cells and pooled covariances.
"""
