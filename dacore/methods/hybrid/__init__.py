"""Methods that join a filter to a variational analysis."""
