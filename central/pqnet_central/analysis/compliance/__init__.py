"""Judging a week of records against a rule set."""
