"""The specification of an experiment. Importing this package loads no compiler."""
