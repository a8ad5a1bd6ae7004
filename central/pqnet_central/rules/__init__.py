"""Rule sets: the limits that a week is judged against, kept as data files."""
