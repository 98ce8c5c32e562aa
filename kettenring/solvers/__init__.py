"""Criteria, eigenproblems and cones, on arrays alone."""
