"""The one cycling loop: truth, observations, method and scores, a block at a time."""
