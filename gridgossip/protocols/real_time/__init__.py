"""What the protocols of the real-time market share: their grid and units, their graph, and their clock."""
