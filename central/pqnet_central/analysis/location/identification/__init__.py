"""Step 4: turn the factors into components, each matched to the network's transfer impedances.

`components` runs `matching`, merges factors that are one source, then runs `correlated` and `background`.
"""
