"""The whole system at work on a simulated network."""
