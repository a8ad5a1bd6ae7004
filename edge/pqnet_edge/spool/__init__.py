"""The agent's durable queue of records and events."""
