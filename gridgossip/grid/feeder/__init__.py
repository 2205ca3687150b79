"""A distribution feeder: its load flow and slopes, its limits, and the central clearing of its market.

Everything is in per unit on 1 MVA, so that powers are in MW and MVAr. A dispatch is one vector: the active
power of every DER, then the reactive power of every DER.
"""
