"""Measurements of speed, memory and endurance: `python -m benchmarks --help`."""
