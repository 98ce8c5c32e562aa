"""Tables and figures for people to read. This layer knows tables, not models."""
