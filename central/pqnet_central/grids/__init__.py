"""Networks from the files of power-flow programs."""
