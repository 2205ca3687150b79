"""The mathematics of a real-time market, with no agents: networks, bids, dispatch and prices."""
