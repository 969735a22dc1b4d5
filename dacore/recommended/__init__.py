"""Settings that work: from a table for the built-in models, and by rules for everything else."""
