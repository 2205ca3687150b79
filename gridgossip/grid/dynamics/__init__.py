"""A lossy AC grid in motion, after Kölsch et al., "Optimal Distributed Frequency and Voltage Control for
Zonal Electricity Markets". Numbers in brackets are its equations. Everything is in p.u. and seconds.

`model` states the equations, `plant` integrates them, `economics` prices the cells, and
`equilibrium` finds where the
grid and the market stand still together.
"""
