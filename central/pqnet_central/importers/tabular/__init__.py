"""Tables as people save them: cells, numbers, dates."""
