"""Many runs of one scenario: sweeps, comparisons, margins, weak points and privacy audits.

A study is a `Plan` of checked settings. A pool of workers runs it, and a `Journal` keeps each row.
"""
