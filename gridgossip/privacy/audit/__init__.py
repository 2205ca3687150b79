"""The mathematics of the audit, which learns what a protocol gives away from re-runs with other secrets.

Regression and inversion get the prior, the view and a way to re-run. They never get the truth.
"""
