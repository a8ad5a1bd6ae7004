"""Reads and writes PostgreSQL. Functions take a connection; the caller owns the transaction."""
