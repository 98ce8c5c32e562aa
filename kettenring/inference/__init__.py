"""Influence, covariance, ellipses, tests and resampling."""
