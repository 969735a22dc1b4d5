"""Methods that weigh their members by the likelihood."""
