"""Launching a model that is a program: its files, its processes, and its failures."""
