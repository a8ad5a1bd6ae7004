"""Step 6: what the reader is told.

In order: `wording` (which components are sources, and why), `shares`, `propagation`, `notices`.
"""
