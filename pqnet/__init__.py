"""pqnet."""
