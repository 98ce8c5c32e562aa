"""Benchmarks and the calibration study. Each has its own command, and CI runs neither in full."""
