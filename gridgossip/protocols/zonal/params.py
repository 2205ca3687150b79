"""The `[params]` of zonal price control. Every agent knows them."""

from typing import Annotated, Any, Literal

from pydantic import Field, PlainValidator

from gridgossip.errors import InputError
from gridgossip.grid.dynamics.economics import BARRIER_CAP
from gridgossip.inputs.durations import Seconds
from gridgossip.inputs.schema import Count, Positive, Section, parse
from gridgossip.protocols.base import Params

Span = Annotated[Seconds, Field(ge=1e-4, le=1e8)]


class _Factors(Section):
    cell: dict[str, Annotated[Positive, Field(ge=1e-6, le=1e6)]]


def _factors(value: Any) -> dict[str, float] | list[float]:
    if isinstance(value, dict):
        return parse(_Factors, {"cell": value}).cell
    if isinstance(value, str) or not hasattr(value, "__iter__"):
        raise InputError(f"{value!r:.60} names no cells. Give a factor for each, such as [0.5, 2, 1].")
    return list(parse(_Factors, {"cell": dict(enumerate(value, start=1))}).cell.values())


class ZonalParams(Params):
    accuracy: Positive | None = None  # type: ignore[assignment]
    """The largest distance from equilibrium that counts as right: 1e-6, or less for small loads."""
    max_rounds: Count = 10**9
    """The budget of rounds."""
    duration: Span | None = None
    """The length of the run. By default it ends 300 s after the last stage begins."""
    coupling: Literal["uniform", "isolated", "free", "congestion"] = "uniform"
    """What joins the cells: lines and one base price; nothing; lines alone; or congestion control too."""
    kappa: Annotated[dict[str, float] | list[float], PlainValidator(_factors)] = {}
    """The cells' participation factors, by name or in order. By default 1."""
    controller: Literal["sampled", "continuous", "printed"] = "sampled"
    """Agents and messages; the paper's equations, mended; or those with (57) and (58) as printed."""
    tau: Span = 0.01
    """The time constant of prices, and of the voltage controller."""
    tau_g: Span = 0.1
    """The time constant of a producer's output."""
    tau_psi: Span = 100.0
    """The time constant of congestion control."""
    threshold: Annotated[Positive, Field(lt=BARRIER_CAP)] = 0.8
    """The share of a tie line's limit from which congestion control acts."""
    rho: Annotated[Positive, Field(le=1e9)] = 2.0
    """The flow between two buses for each unit by which a bus's base price and the link's z differ."""
    alpha: Annotated[Positive, Field(le=1)] = 0.5
    """The weight of a new message in a link's z, against the old."""
    timeout: Span | None = None
    """The silence after which a link counts as down. By default it adapts, from 50 periods + latency."""
    price_limit: Positive | None = None
    """The largest base price. By default four times the highest that any producer could need."""
    plant_step: Span | None = None
    """The longest step of the grid's integration: by default 0.1 s, or 0.01 s for a continuous controller."""
    settling_band: Positive | None = None
    """A stage has settled once every output stays this near equilibrium: 1e-5, or less for small loads."""
