"""The paper's evaluation, repeated in the simulator with the product's own decoder, solver and alignment.

Each experiment is a module with `measure(effort)`, which yields its rows, `summarise(rows)` and `plot(rows, figure)`.
"""

EXPERIMENTS = ("separation", "incidence", "mtf", "counts", "accuracy", "sunlight")
