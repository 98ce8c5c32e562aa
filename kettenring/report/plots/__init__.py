"""Plots of tables. Each function draws on ``ax`` or a new figure, and returns the Axes.

These modules import matplotlib, so import them only when a plot is asked for.
"""
