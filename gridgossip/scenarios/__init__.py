"""Scenario files: their schema, how they load, and the built-in ones."""
