"""Optimal power flow, DC and AC: its equations, its central solution, and the subproblem of one area.

Everything here is in per unit, radians and $/h. A complex power or price holds the active part and the
reactive one, which is 0 in DC.
"""
