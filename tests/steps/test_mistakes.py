"""What a user gets wrong in step functions is an error that names the place, on both engines."""

import random
from fractions import Fraction

import numpy as np
import pytest

import gridgossip
from tests.steps.protocols import Metropolis

SLOW = pytest.mark.slow
ENGINES = ["events", pytest.param("fast", marks=SLOW)]


def run(step=None, engine="events", **members):
    members |= {"step": staticmethod(step)} if step else {}
    scenario = {"protocol": type("Mine", (Metropolis,), members), "system": {"values": [1, 2, 6]}}
    return gridgossip.run(scenario, engine=engine, params={"rounds": 3})


def line_of(function, offset=1):
    return f"test_mistakes.py, line {function.__code__.co_firstlineno + offset}"


def misspelt(me, links, params):
    me.estimat = 1.0


def misspelt_late(me, links, params):
    if me.round > 100:
        links[0].out.estimat = 1.0


@pytest.mark.parametrize("engine", ["events", "auto", "fast"])
@pytest.mark.parametrize(("step", "offset"), [(misspelt, 1), (misspelt_late, 2)])
def test_writing_an_undeclared_field(engine, step, offset, caplog):
    with pytest.raises(gridgossip.InputError, match=f"{line_of(step, offset)}.*'estimat'.*mean 'estimate'"):
        run(step, engine)
    assert not caplog.messages


def uses_a_class(me, links, params):
    me.estimate = float(Fraction(6, 2))


@SLOW
def test_what_numba_cannot_compile_runs_on_events_with_one_warning():
    result = run(uses_a_class, "auto")
    (warning,) = result.warnings
    assert (result.engine, result.status) == ("events", "converged")
    assert line_of(uses_a_class) in warning
    assert result.messages == run(uses_a_class).messages
    with pytest.raises(gridgossip.InputError, match=f"fast engine cannot.*{line_of(uses_a_class)}"):
        run(uses_a_class, "fast")


def reads_a_misspelt_field(me, links, params):
    for link in links:
        me.estimate += link.heard.estimat


def assigns_in_a_condition(me, links, params):
    for link in links:
        if (heard := link.heard.estimate) > 0:
            me.estimate = heard


@SLOW
@pytest.mark.parametrize(
    ("step", "words"), [(reads_a_misspelt_field, "'estimat'"), (assigns_in_a_condition, ":=")]
)
def test_the_line_is_named_where_numba_names_none(step, words):
    with pytest.raises(gridgossip.InputError, match=f"{line_of(step, 2)}: .*{words}"):
        run(step, "fast")


def float_in_integer(me, links, params):
    me.total = me.value / 2


@pytest.mark.parametrize("engine", ENGINES)
def test_a_float_is_not_cut_to_an_integer(engine):
    class State(gridgossip.Fields):
        total: int

    with pytest.raises(gridgossip.InputError, match=f"{line_of(float_in_integer)}.*integer"):
        run(float_in_integer, engine, State=State)


def beyond_its_links(me, links, params):
    me.estimate = links[2].heard.estimate


@pytest.mark.parametrize("engine", ENGINES)
def test_an_agent_cannot_reach_anothers_links(engine):
    with pytest.raises((IndexError, gridgossip.InputError), match="out of"):
        run(beyond_its_links, engine)


def shares_through_params(me, links, params):
    params.accuracy = me.value


@pytest.mark.parametrize("engine", ENGINES)
def test_params_cannot_carry_a_value_to_others(engine):
    with pytest.raises(gridgossip.InputError, match="params"):
        run(shares_through_params, engine)


@pytest.mark.parametrize("engine", ENGINES)
def test_a_length_beyond_the_capacity(engine):
    class Message(gridgossip.Fields):
        estimate: float
        more = gridgossip.array(2)

    def send(me, link, params):
        link.out.more_length = 3

    with pytest.raises(gridgossip.InputError, match="above its capacity"):
        run(engine=engine, Message=Message, send=staticmethod(send))


@pytest.mark.parametrize("draw", [lambda: np.random.normal(), lambda: random.random()])  # noqa: NPY002
def test_draws_that_the_seed_does_not_fix_are_refused(draw):
    def step(me, links, params):
        me.estimate = draw()

    with pytest.raises(gridgossip.InputError, match=r"Use gridgossip\.uniform"):
        run(step)


def fields(**annotations):
    return type("State", (gridgossip.Fields,), {"__annotations__": annotations})


@pytest.mark.parametrize(
    ("members", "words"),
    [
        ({"State": fields(name=str)}, "State.name is not a float"),
        ({"State": fields(recent=np.ndarray)}, r"Give its capacity"),
        ({"State": fields(round=int)}, "State.round is supplied"),
        ({"Link": fields(heard=float)}, "Link.heard is supplied"),
        ({"State": type("State", (), {})}, "must be a subclass of gridgossip.Fields"),
        (
            {"State": type("State", (gridgossip.Fields,), {"x": gridgossip.array("size")})},
            "capacity of the array x",
        ),
        (
            {"send": lambda self, me, link, params: None},
            r"send must be a @staticmethod of \(me, link, params\)",
        ),
        ({"start": staticmethod(lambda me, links, params: (yield))}, "start has a `yield`"),
        ({"starting_data": lambda self, name: {"leads": True}}, "'leads', which is no field"),
        ({"starting_data": lambda self, name: {"round": 0.5}}, "0.5 for round"),
    ],
)
def test_a_bad_declaration(members, words):
    with pytest.raises(gridgossip.InputError, match=words):
        run(**members)


def test_a_class_with_no_algorithm():
    with pytest.raises(gridgossip.InputError, match="Empty lacks behaviour or step"):
        gridgossip.run("consensus-ring", protocol=type("Empty", (gridgossip.ConsensusProtocol,), {}))
