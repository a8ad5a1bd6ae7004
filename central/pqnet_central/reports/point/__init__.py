"""The weekly report of one point, a module a section."""
