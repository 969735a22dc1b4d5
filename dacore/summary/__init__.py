"""The table that compares a study's runs, and advice on each row."""
