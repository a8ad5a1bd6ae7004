"""Step 3: factorise the week's Pst into patterns (points x sources) and activity (sources x intervals).

In order: `local`, `subspace` with `sifting`, `factorisation`, `refinement`, and `collinear`,
which uses `mixture`.
"""
