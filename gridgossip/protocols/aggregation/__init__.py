"""DER aggregators in a rolling real-time dispatch.

After Zuo, Liu, Xia, Yang, Wu and Chen, "Impact of Distributed Energy Resource Integration on Real-time
Energy Market Oscillation". Numbers in brackets are its equations. The ISO's two ways to place an
aggregator on the grid are in `factors` and `equivalents`. The simulator's side is in `protocol`.
"""

from gridgossip.protocols.aggregation.protocol import Aggregation

__all__ = ["Aggregation"]
