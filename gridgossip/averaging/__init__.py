"""How agents agree: a file of step functions for each rule, and the stop rule around them.

`rule` says what they share. `stop` and `rounds` are the two ways to end an average; `epochs` and `answers`
are parts of the first. `setup` prepares a run's averaging, and `averager` is what a behaviour calls.
"""

from gridgossip.averaging.averager import Averager
from gridgossip.averaging.setup import Averaging, Settings

__all__ = ["Averager", "Averaging", "Settings"]
