"""A seeded hunt for wrong verdicts: random problems, each judged by a solver outside the product.

A module of this package is a hunt if it has `RUNS`, its full count, and `draw(rng)`, which returns a
`Trial`. Run them with `python -m benchmarks.hunt`.
"""
