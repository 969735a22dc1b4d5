"""A run's arrays: their names, how they are stored, and the formats they leave in."""
