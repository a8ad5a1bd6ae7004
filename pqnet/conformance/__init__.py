"""The standards' and the papers' test signals, run through the public meter."""
