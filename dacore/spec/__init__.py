"""The vocabulary of every section of a specification."""
