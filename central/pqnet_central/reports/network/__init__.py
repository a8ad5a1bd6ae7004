"""The weekly report of the whole network, a module a section."""
