"""Worked analyses. Each NAME.py is the source of NAME.md; see `vignettes.build`."""
