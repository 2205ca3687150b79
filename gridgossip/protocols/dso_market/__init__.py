"""A market on a distribution feeder: the DSO quotes prices, and the DERs reply with their outputs.

After Hanif, Zhang and Hamacher, "Coordinated Market Mechanism for Economic Dispatch in Active Distribution
Grids". The DSO runs a rule from `dual` or `proximal`. The simulator's side is in `protocol`.
"""

from gridgossip.protocols.dso_market.protocol import DsoMarket

__all__ = ["DsoMarket"]
