"""Economic dispatch by distributed bisection and lambda iteration.

After Xing, Zeng, Mou and Wu (2019), doi:10.1002/2050-7038.12041. Numbers in brackets are its equations.
The agents run `zones`, which calls `passes`, which calls `search`. The simulator's side is in `base`
and `protocol`.
"""

from gridgossip.protocols.dispatch.protocol import Bisection, LambdaIteration

__all__ = ["Bisection", "LambdaIteration"]
