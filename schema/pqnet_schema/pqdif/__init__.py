"""PQDIF (IEEE 1159.3): the record chain, its elements, and observations read and written."""
