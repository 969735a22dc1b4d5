"""Observations and truths from users' files."""
