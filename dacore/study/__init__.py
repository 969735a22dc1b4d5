"""Many runs from one specification, and the table that compares them."""
