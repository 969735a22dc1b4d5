"""The whole specification of an experiment: its sections, its footprint, and the catalogue."""
