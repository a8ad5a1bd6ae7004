"""Pure analysis: arrays and plain values in, the same out."""
