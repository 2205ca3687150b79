"""Laying a scenario's traces on its links."""

from dataclasses import replace
from typing import Any

from gridgossip.errors import InputError
from gridgossip.inputs.schema import blame
from gridgossip.networks.clock import to_ns
from gridgossip.networks.links import LinkModel, Links
from gridgossip.networks.network import Network
from gridgossip.networks.randomness import derive_key
from gridgossip.networks.traces import Trace
from gridgossip.notices import warn
from gridgossip.scenarios.network import NetworkSettings

_MEASURED = ("delay", "jitter", "distribution", "loss", "burst_start", "reorder")
_LOGGED = (*_MEASURED, "duplicate", "bandwidth")


def lay_traces(network: Network, settings: NetworkSettings) -> None:
    links, traces, offsets = network.links, dict[int, Trace](), dict[int, float]()
    shared = {"trace": settings.trace, "trace_offset": settings.trace_offset}
    for name, own in [(None, shared), *settings.links.items()]:
        covered = list(range(len(links))) if name is None else links.between_agents(name)
        if own.get("trace") is not None:
            with blame("network.trace" if name is None else f"network.links.{name}.trace"):
                traces |= _by_link(own["trace"], links, covered)
        if own.get("trace_offset") is not None:
            offsets |= dict.fromkeys(covered, own["trace_offset"])
    if offsets and offsets.keys().isdisjoint(traces):
        warn("network.trace_offset has no effect without network.trace.")
    if not traces:
        return
    models = list(map(links.model, range(len(links))))
    measured = {models[link] for link, trace in traces.items() if not trace.whole_way}
    for key in _MEASURED:
        if any(getattr(model, key) != getattr(LinkModel, key) for model in measured):
            warn(f"network.{key} has no effect on a link that follows a trace.")
    for link, trace in traces.items():
        models[link] = _following(trace, models[link])
        links.state["offset"][link] = _offset(trace, offsets.get(link), network.seed, links.ends(link))
    links.remodel(models)


def _by_link(data: dict[str, Any], links: Links, covered: list[int]) -> dict[int, Trace]:
    if "links" not in data:
        return dict.fromkeys(covered, Trace.of(data["delay"], data.get("time")))
    logged = {}
    for own in data["links"]:
        link = links.leaving(links.agent(own["source"])).get(own["target"])
        if link is None:
            raise InputError(
                f"the log has the link {own['source']}>{own['target']}, and the graph does not. "
                "Use the graph of its run."
            )
        logged[link] = replace(Trace.of(own["delay"], copy=own.get("copy")), whole_way=True)
    return {link: logged[link] for link in covered if link in logged}


def _following(trace: Trace, model: LinkModel) -> LinkModel:
    if trace.whole_way:  # so that the agents set the same timeouts as in the run that was logged
        trace = replace(trace, expected=model.latency_bound(tail=1e-3))
    replaced = {key: getattr(LinkModel, key) for key in (_LOGGED if trace.whole_way else _MEASURED)}
    return replace(replace(model, **replaced), trace=trace, loss=float(not trace.delivers))


def _offset(trace: Trace, given: float | None, seed: int, ends: tuple[str, str]) -> int:
    if given is None:
        return 0 if trace.whole_way else derive_key(seed, "trace", *ends) % (trace.span or len(trace.rows))
    if not trace.span and given != int(given):
        raise InputError("network.trace_offset: the trace has no times, so give a whole number of rows.")
    return to_ns(given) if trace.span else int(given)
