"""Step 3: factorise the week's Pst into patterns (points x sources) and activity (sources x intervals).

In order: `subspace`, `factorisation`, `refinement`, and `collinear`, which uses `mixture`.
"""
