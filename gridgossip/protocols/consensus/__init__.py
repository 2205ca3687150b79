"""Consensus: each agent holds a number or a vector, and all want the mean or the maximum."""

from gridgossip.protocols.consensus.protocol import Consensus

__all__ = ["Consensus"]
