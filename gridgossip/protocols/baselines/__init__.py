"""The single-loop dispatch protocols that papers compare themselves with.

Each file uses only the public names of `gridgossip`, so a copy of it runs as a user's own protocol.
"""
