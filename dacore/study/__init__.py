"""Many runs from one specification: planning them, storing the plan, and running it here."""
