"""The agent: measure into the spool, and ship the spool to the centre."""
