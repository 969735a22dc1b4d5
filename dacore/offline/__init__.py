"""Analyses and inversions on arrays, for a model that dalab does not cycle."""
