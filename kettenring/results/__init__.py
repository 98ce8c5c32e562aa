"""Frozen, labelled results with one shared base."""
