"""The `[system]` of zonal price control: a case, its cells, its producers and a schedule of loads."""

from collections import Counter
from collections.abc import Mapping
from itertools import pairwise
from typing import Annotated, Any, Literal, Self

from pydantic import (
    Field,
    PlainValidator,
    ValidatorFunctionWrapHandler,
    WrapValidator,
    model_validator,
)

from gridgossip.errors import InputError
from gridgossip.inputs.case import Case
from gridgossip.inputs.durations import Seconds
from gridgossip.inputs.schema import BusNumber, Limit, Number, Positive, Section, parse
from gridgossip.inputs.tables import Column, InService, rows_of


def _once_each(value: Any, read: ValidatorFunctionWrapHandler) -> Any:
    """Two spellings of one bus, such as "3" and "03", would leave only the later value."""
    table = read(value)
    written = Counter(next(iter(read({key: value[key]}))) for key in value if isinstance(key, str))
    for bus, count in written.most_common(1):
        if count > 1:
            raise InputError(f"bus {bus} is given twice. Keep one.")
    return table


Power = Annotated[Number, Field(ge=-1e6, le=1e6)]
Size = Annotated[Positive, Field(ge=1e-9, le=1e9)]
Voltage = Annotated[Number, Field(ge=0.5, le=1.5)]
Loads = Annotated[dict[BusNumber, Power], WrapValidator(_once_each)]


class BusRow(Section):
    """What a case does not say about a bus. Whatever is left out has a default."""

    bus: Annotated[BusNumber, Column(aliases=("node", "number", "id"))]
    """The bus's number in the case."""
    kind: Annotated[Literal["generator", "inverter", "load"] | None, Column(aliases=("type",))] = None
    """By default a generator if the case has one here, and otherwise a load."""
    damping: Annotated[Size | None, Column(aliases=("A",))] = None
    """A: the power drawn for each rad/s of frequency deviation."""
    inertia: Annotated[Size | None, Column(aliases=("M",))] = None
    """M of a generator or inverter."""
    reactance: Size | None = None
    """A generator's Xd − Xd′."""
    time_constant: Annotated[Size | None, Column("s")] = None
    """The time constant of a generator's voltage."""
    w: Size | None = None
    """Output p costs p²/(2w) + b·p."""
    b: Power | None = None
    """The marginal cost at no output."""
    pmin: Annotated[Limit | None, Column("p.u.")] = None
    """The lowest output, which may be negative."""
    pmax: Annotated[Limit | None, Column("p.u.")] = None
    """The highest output."""
    in_service: InService = True
    """False if its generator or inverter is off, which leaves a load bus."""


class Stage(Section):
    at: Annotated[Seconds, Field(le=1e8)] = 0.0
    """When the stage begins."""
    p: Loads = {}
    """The whole active load from then on, by bus."""
    q: Loads = {}
    """The whole reactive load from then on, by bus."""


class _Listed(Section):
    cell: dict[str, list[BusNumber]]


def _cells(value: Any) -> dict[str, list[int]] | int | str:
    if isinstance(value, Mapping):
        return parse(_Listed, {"cell": value}).cell
    if isinstance(value, str) and value == "area":
        return "area"
    if isinstance(value, int) and not isinstance(value, bool) and value > 0:
        return value
    raise InputError(
        f'{value!r:.60} gives no cells. Write a table such as {{north = [1, 2], south = [3]}}, "area" for '
        "the case's areas, or a number of cells."
    )


class ZonalSystem(Section):
    case: Case
    """The grid. Its lines' r and x count, and its generators give the defaults of `buses`."""
    resistance_factor: Annotated[Number, Field(ge=0, le=1e3)] = 1.0
    """Multiplies every line's resistance."""
    cells: Annotated[dict[str, list[int]] | int | str, PlainValidator(_cells)] = "area"
    """Each cell's buses by its name; `"area"` for the case's areas; or a number, to split it into so many."""
    buses: Annotated[list[BusRow], rows_of(BusRow)] = []
    """Kinds, dynamics, costs and limits: a file, or rows written in place."""
    stages: Annotated[list[Stage], Field(min_length=1)]
    """The schedule of loads."""
    tie_limit: Size | None = None
    """The limit of every tie line. By default, its rating in the case."""
    limits: dict[str, Size] = {}
    """The limits of single tie lines, such as `"38-48"`."""
    vmin: Voltage = 0.98
    """The lowest excitation of a generator, and voltage of an inverter."""
    vmax: Voltage = 1.02
    """The highest."""
    initial_voltages: Annotated[dict[BusNumber, Voltage], WrapValidator(_once_each)] = {}
    """Where those start, by bus, if not at 1."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.vmin >= self.vmax:
            raise InputError(f"vmin is {self.vmin:g} and vmax is {self.vmax:g}. Put vmin below vmax.")
        for number, (before, stage) in enumerate(pairwise(self.stages), start=2):
            if stage.at <= before.at:
                raise InputError(
                    f"stages[{number}] begins at {stage.at:g} s, no later than the one before it. "
                    "Give each stage an `at`, in rising order."
                )
        return self
