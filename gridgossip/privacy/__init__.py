"""What an observer can work out from the messages, and the defences against it.

An estimator needs only the names here: it takes a `View`, and yields an `Estimate` for each secret.
"""

from gridgossip.privacy.view import Estimate, Heard, View

__all__ = ["Estimate", "Heard", "View"]
