"""Observations as methods meet them: values and errors, operators, positions and tapers."""
