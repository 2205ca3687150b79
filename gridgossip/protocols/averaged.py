"""Averaging from the simulator's side: its settings, and why it may never end or may end wrong."""

import math
from typing import Any, Literal, Self

import numpy as np
from pydantic import model_validator

from gridgossip.averaging import Averaging, Settings
from gridgossip.errors import InputError
from gridgossip.inputs.schema import Count, Positive
from gridgossip.networks.clock import SECOND
from gridgossip.networks.faults import describe_partition
from gridgossip.networks.links import list_names
from gridgossip.networks.network import Network
from gridgossip.protocols.base import Finding, Params
from gridgossip.protocols.budget import states_max_rounds
from gridgossip.protocols.unused import warn_unless

_ROLL_TIMEOUTS = 400
_QUIET_EPOCHS = 200
_SATURATED_ROUNDS = 5000


class AveragingParams(Params):
    """How agents average. A protocol whose `Params` also subclass this lets its users set it."""

    method: Literal["admm", "metropolis", "push-sum", "gossip"] = "admm"
    """The update rule."""
    tolerance: Positive | None = None
    """How closely the estimates must agree for an average to stop."""
    roll_call: bool | None = None
    """Whether an average waits for every agent. By default `admm` does, and `push-sum` for long."""
    rounds: Count | None = None
    """Run each average for exactly this many rounds, with no stop rule."""
    diameter: Count | None = None
    """The public bound on the graph's diameter. By default it comes from the planned graph."""
    rho: Positive | None = None
    """`admm`'s penalty. By default it comes from the planned graph."""
    patience: Count = 25
    """Ticks of silence, on top of its latency, after which a link first counts as dead."""
    gossip_rate: Positive = 0.5
    """Exchanges that each agent starts per tick, under `gossip`."""

    @model_validator(mode="before")
    @classmethod
    def _refuse_w_msr(cls, data: Any) -> Any:
        if isinstance(data, dict) and data.get("method") == "w-msr" and "trim" not in cls.model_fields:
            raise InputError(
                "method: w-msr gives no average, and this protocol needs one. "
                'Against a liar in a dispatch, use protocol = "leader" with trim.'
            )
        return data

    @model_validator(mode="after")
    def _check_stop_rule(self) -> Self:
        if self.rounds and self.roll_call:
            raise InputError("roll_call is part of the stop rule, which rounds turns off. Remove one.")
        if self.diameter and self.diameter > 10**9:
            raise InputError("diameter is above the limit of 1,000,000,000. Give the graph's own.")
        return self


def roll_call(params: Params) -> bool:
    """Whether the agents wait for everyone."""
    if (stated := getattr(params, "roll_call", None)) is not None:
        return bool(stated)
    return not isinstance(params, AveragingParams) or (params.method == "admm" and not params.rounds)


def settings_of(params: Params, network: Network) -> Settings:
    """Only `AveragingParams` set the averaging, as other keys of the same names are a protocol's own."""
    directed = (network.links.reverse < 0).any()
    if not isinstance(params, AveragingParams):
        stated = getattr(params, "roll_call", None)
        params = AveragingParams(method="push-sum" if directed else "admm", roll_call=stated)
    if directed and params.method not in ("push-sum", "w-msr"):
        raise InputError(
            f'params.method: {params.method} needs every link to run both ways. Use "push-sum" '
            "on a directed graph."
        )
    warn_unless(params, "method", "admm", "rho")
    warn_unless(params, "method", "gossip", "gossip_rate")
    given: dict[str, Any] = {
        key: value for key, value in params if key in Settings.__annotations__ and value is not None
    }
    given |= {"tolerance": params.tolerance or 0.0, "roll_call": roll_call(params)}
    # Push-sum can pass the roll call once a fault has healed, but never after a lasting one or with rounding.
    hopeful = params.method == "push-sum" and not any(model.quantum for model in network.links.models)
    return Settings(
        **given, roll_ticks=_ROLL_TIMEOUTS * params.patience * (hopeful and params.roll_call is None)
    )


def doom(averaging: Averaging) -> tuple[str, int] | None:
    """The roll call never passes in a group that has lost a member or split in two."""
    network, settings, faults = averaging.network, averaging.settings, averaging.network.faults
    if not settings.roll_call:
        return None
    gone, working = faults.gone(), ~faults.dead_links()
    if working.all():
        return None
    if settings.method == "admm":
        working &= working[network.links.reverse]
    for group, averagers, diameter in zip(
        averaging.groups, averaging.averagers, averaging.diameters, strict=True
    ):
        # An earlier group takes one average. Once that is over, nothing can harm it.
        if group is not averaging.groups[-1] and all(averager.number > 1 for averager in averagers):
            continue
        # Time for the links to time out, and for a last result to spread, many times over.
        grace = 10 * (settings.patience + (diameter + 1) * network.round_trip_ticks())
        if missing := [network.links.names[member] for member in group.members.tolist() if member in gone]:
            return f"{list_names(missing)} crashed for good, and the roll call waits for every agent", grace
        within = np.zeros_like(working)
        within[group.links] = True
        if len(sides := faults.sides(working & within, group.members)) > 1:
            return f"{describe_partition(sides)} for good, and the roll call waits for both sides", grace
    return None


def split(averaging: Averaging) -> bool:
    """Whether lasting faults keep the agents apart. The reason names them, and no setting would help."""
    faults = averaging.network.faults
    living = np.setdiff1d(np.arange(len(faults.crashed)), list(faults.gone()))
    return bool(doom(averaging)) or len(faults.sides(~faults.dead_links(), living)) > 1


def remark(averaging: Averaging, shifts: bool = True) -> str:
    """A likely cause of a wrong answer or a stall. `shifts` is false if the run takes only maxima."""
    network = averaging.network
    if split(averaging) or network.lies.begun(network.clock.now):
        return ""
    if any(model.quantum for model in network.links.models):
        return "Quantised values limit how closely the agents can agree: see params.tolerance."
    if not network.lockstep and (cause := _overload(averaging) or (shifts and _shift(averaging))):
        return cause
    if network.tally.lost > 0.7 * network.tally.sent and not network.faults.history:
        return "So many messages are lost that each average is slow: raise params.max_rounds."
    return ""


def _shift(averaging: Averaging) -> str:
    """How the faults of a clocked run have moved the method's mean, if they can have."""
    network, method = averaging.network, averaging.settings.method
    lasting = network.faults.dead_links().any()
    late = any(model.latency_bound(tail=1e-3) > network.period_ns for model in network.links.models) or any(
        agent.period_ns != network.period_ns for agent in network.by_name.values()
    )
    if (method == "metropolis" and late) or (method in ("metropolis", "gossip") and network.tally.lost):
        exact = "admm keeps" if lasting else "admm and push-sum keep"
        return f"Lost or late messages shift the average under {method}; {exact} it."
    if method == "push-sum" and lasting:
        return "Under push-sum, what is sent on a link that never heals is missing from the average."
    return ""


def _overload(averaging: Averaging) -> str:
    network, tally = averaging.network, averaging.network.tally
    narrowest = min(model.bandwidth or math.inf for model in network.links.models)
    needed = 8 * tally.bytes / max(1, tally.sent) * SECOND / network.period_ns
    if needed <= narrowest or averaging.settings.method == "gossip":
        return ""
    return (
        f"A message each tick takes {needed:,.0f} bit/s, so they queue on a link of {narrowest:,.0f}: "
        "raise network.bandwidth or network.period."
    )


class Progress:
    """Sees an average that rounding on the links, a lie or a saturated link will keep from ending."""

    def __init__(self, averaging: Averaging, params: Params) -> None:
        self._averaging, models = averaging, averaging.network.links.models
        self._quantised = any(model.quantum for model in models)
        # Whoever has raised the budget means to wait for a saturated link.
        self._queued = not states_max_rounds(params) and any(model.bandwidth for model in models)
        self._question, self._began, self._best, self._best_epoch = 0, 0, math.inf, 0

    def diagnose(self) -> Finding | None:
        averaging, network = self._averaging, self._averaging.network
        distorted = self._quantised or any(lie.covers(network.clock.now) for lie in network.lies)
        if not (averaging.stop_rule and (distorted or self._queued)):
            return None
        busy = [averager for group in averaging.averagers for averager in group if averager.busy]
        question = sum(averager.number for group in averaging.averagers for averager in group)
        epoch = int(averaging.states.column("epoch")[busy[0].row]) if busy else 0
        passing = network.faults.will_heal or network.lies.will_change(network.clock.now)
        if question != self._question or passing or not busy:
            self._question, self._began, self._best, self._best_epoch = (
                question,
                network.tick,
                math.inf,
                epoch,
            )
            return None
        if self._queued and network.tick - self._began > _SATURATED_ROUNDS and _overload(averaging):
            return Finding(
                "stalled",
                f"One average has not ended in {_SATURATED_ROUNDS:,} rounds on a saturated link. To wait "
                "longer, set params.max_rounds.",
            )
        alike = [one.estimate for one in busy if (one.group, one.number) == (busy[0].group, busy[0].number)]
        with np.errstate(all="ignore"):
            spread = float(np.ptp(alike, axis=0).max())
        if spread < 0.99 * self._best:
            self._best, self._best_epoch = spread, epoch
        if distorted and epoch > self._best_epoch + max(_QUIET_EPOCHS, self._best_epoch):
            if not math.isfinite(spread):
                return Finding("diverged", "The estimates of an average are not finite.")
            return Finding("stalled", f"The estimates have stopped coming closer than {self._best:.2g}.")
        return None
