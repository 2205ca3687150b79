"""Many runs of one scenario: sweeps, comparisons, margins and weak points.

A study is a `Plan` of checked settings. A pool of workers runs it, and a `Journal` keeps each row.
"""
