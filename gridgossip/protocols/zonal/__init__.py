"""Zonal price control of frequency and congestion.

After Kölsch et al., "Optimal Distributed Frequency and Voltage Control for Zonal Electricity Markets".
`system` and `params` are the scenario, and `layout` turns them into a grid and a market. `sampled` and
`continuous` are the two controllers. `protocol` closes the loop, and `verdict` scores it.
"""

from gridgossip.protocols.zonal.protocol import Zonal

__all__ = ["Zonal"]
