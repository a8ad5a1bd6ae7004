"""Alerts: `raising` finds them and fills the outbox, and `sending` empties it."""
