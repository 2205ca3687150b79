"""Optimal power flow by areas that keep their grids to themselves, DC and AC.

A method is a subclass of `OpfProtocol`. Ours are in `scaled`, `admm`, `app` and `atc`, and `Opf` picks one.
"""

from gridgossip.protocols.opf.methods import Opf
from gridgossip.protocols.opf.protocol import OpfProtocol

__all__ = ["Opf", "OpfProtocol"]
