"""Where flicker and dips come from: arrays and plain values in, a `Location` out."""
