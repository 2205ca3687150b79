"""What the agents say. Each protocol brings its settings, agents, reference and error measure.

In each protocol's package, a file of one of these names has the same job:

- `system` and `params` are the schemas of `[system]` and `[params]`.
- `protocol` sets up a run, and answers the simulator's questions.
- `verdict` scores the answer, and `diagnosis` sees that a run will not end.
- `plant` is the true grid, and `readings` names its state for the result.
- `secrets` says what is private, and `estimator` works that out from the messages.
- `charts` describes the figures.
"""
