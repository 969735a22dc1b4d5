"""What a user holds after a run or a study, and its report."""
