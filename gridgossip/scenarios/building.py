"""From a scenario to agents on a wired network, with its faults on the clock."""

from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import Any

from gridgossip.errors import InputError
from gridgossip.grid.case import Grid
from gridgossip.inputs.schema import blame
from gridgossip.networks.clock import Phase, seldom_collecting, to_ns
from gridgossip.networks.faults import Kind, Outage
from gridgossip.networks.graphs import check_size
from gridgossip.networks.lies import EVERY, Lie
from gridgossip.networks.network import MAX_AGENTS, Network
from gridgossip.networks.randomness import derive_key, stream
from gridgossip.notices import warn
from gridgossip.privacy.observer import KEY_TOPIC
from gridgossip.protocols.base import Protocol
from gridgossip.scenarios.lies import LieSettings
from gridgossip.scenarios.network import NetworkSettings, Span
from gridgossip.scenarios.scenario import Scenario
from gridgossip.scenarios.wiring import wire


@seldom_collecting()
def build(scenario: Scenario) -> Protocol[Any, Any]:
    """Set up one run. The protocol that comes back holds the network."""
    settings = scenario.network
    assert settings.period is not None
    network = Network(settings.period, scenario.seed)
    protocol = scenario.protocol_class(scenario.system, scenario.params, network)
    _set_privacy(protocol, scenario)
    for _, value in scenario.system:
        for note in value.notes if isinstance(value, Grid) else ():
            warn(f"{value.name}: {note}")
    network.check_count = partial(_check_count, settings)
    protocol.create_agents()
    if not 0 < len(network.by_name) <= MAX_AGENTS:
        raise InputError(f"system: it has {len(network.by_name):,} agents. Give from 1 to {MAX_AGENTS:,}.")
    wire(protocol, settings, scenario.protocol)
    _set_clocks(network, settings.drift)
    faults: dict[Kind, list[str]] = {
        "cut": settings.cut,
        "crash": settings.crash,
        "partition": settings.partition,
    }
    for kind, spans in faults.items():
        with blame(f"network.{kind}"):
            for text in spans:
                target, start, end = _span(partial(network.faults.outage, kind), kind, text)
                outage = network.faults.outage(kind, target)
                network.faults.schedule(outage, to_ns(start), None if end is None else to_ns(end))
    network.faults.start_random_failures(scenario.seed)
    with blame("network.lies"):
        _add_lies(network, settings.lies)
    if scenario.params.timing == "lockstep" and (network.links.reverse < 0).any():
        raise InputError('params.timing: lockstep needs every link to run both ways. Use "clocked".')
    protocol.prepare()
    return protocol


def _check_count(settings: NetworkSettings, count: int) -> None:
    if isinstance(settings.graph, str):
        with blame("network.graph"):
            check_size(settings.graph, count)


def _add_lies(network: Network, lies: list[LieSettings]) -> None:
    links = network.links

    def reach(target: str) -> tuple[list[int], int | None]:
        if target in links.index or (target != EVERY and not any(mark in target for mark in "->")):
            return list(links.leaving(liar := links.agent(target)).values()), liar
        return list(range(len(links))) if target == EVERY else links.between_agents(target), None

    for number, each in enumerate(lies):
        (kind,), (target, start, end) = each.kinds, _span(reach, "lies", each.on)
        covered, liar = reach(target)
        lie = Lie(
            target=target,
            links=covered,
            liar=liar,
            start=to_ns(start),
            end=None if end is None else to_ns(end),
            kind=kind,
            size=0.0 if each.function else getattr(each, kind),
            function=each.function,
            field=each.field,
            key=derive_key(network.seed, "lie", number),
        )
        network.lies.append(lie)
        network.clock.expects_overflow = True
        entry = Outage("lie", target, [], [], lie.start, lie.end)
        network.clock.at(lie.start, Phase.FAULT, partial(network.faults.record, entry))
    network.lies.spared[KEY_TOPIC] = 1
    if len(network.lies.liars) == len(links.names):
        raise InputError('every agent lies, so none is left to judge. For noise on every link, use on = "*".')


def _span(find: Callable[[str], object], kind: str, text: str) -> Span:
    """A fault's target and times. A name may hold an @, so the whole text is first tried as a target."""

    def exists(target: str) -> bool:
        with suppress(InputError):
            return bool(find(target))
        return False

    if "@" not in text or not exists(text.strip()):
        return Span.parse(text)
    if exists(shorter := text.rpartition("@")[0].strip()):
        warn(f"network.{kind}: {text!r} is read as a name. For {shorter} from then on, write {text}..")
    return Span(text.strip(), 0.0, None)


def _set_privacy(protocol: Protocol[Any, Any], scenario: Scenario) -> None:
    protocol.privacy = privacy = scenario.privacy
    if privacy.defence not in (served := ("none", *protocol.defences)):
        raise InputError(
            f"privacy.defence: {scenario.protocol} has no defence {privacy.defence!r}. "
            f"Choose from {', '.join(served)}."
        )
    for key in privacy.idle_keys():
        warn(f"privacy.{key} has no effect while privacy.defence is {privacy.defence!r}.")
    for key in ("prior", "delta"):
        if not protocol.uses_prior and key in privacy.model_dump(exclude_defaults=True):
            warn(
                f"privacy.{key} has no effect on the estimator of {scenario.protocol}. It serves a consensus."
            )


def _set_clocks(network: Network, drift: float | dict[str, float]) -> None:
    """A clock that runs fast by the share d ticks every period / (1 + d)."""
    if not isinstance(drift, dict):
        names = network.by_name if drift else ()
        drift = {name: stream(network.seed, "drift", name).uniform(-drift, drift) for name in names}
    with blame("network.drift"):
        for name, rate in drift.items():
            network.links.agent(name)
            network.by_name[name].period_ns = round(network.period_ns / (1 + rate))
