"""The Python interface to a store: thin over the centre's services, with results made for notebooks."""
