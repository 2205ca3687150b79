"""An evaluator for the small part of MATLAB that MATPOWER case files use.

It is a parser that computes as it goes. It has no loops, calls no code but its own short list of
functions, and refuses whatever it does not know, so a file is read as MATLAB reads it or not at all.
"""

from gridgossip.inputs.matlab.statements import evaluate

__all__ = ["evaluate"]
