"""The 33-bus markets against figures that were computed independently of this code."""

import pytest

import gridgossip

FULL = [0.2] * 4 + [0.1] * 4
TWO_WAY = [0.2, 0.2, 0.2, 0.180371, 0.1, -0.096527, 0.1, 0.1]
TABLE_ONE = [0.2, 0.100234, 0.2, 0.180366, 0.1, 0, 0.1, 0.1]
DISPATCH = {"free": FULL, "two-way": TWO_WAY, "congested": TABLE_ONE}
PAPER_STEPS = {"p": 0.01, "q": 0.01, "vmax": 0.1, "vmin": 0.1, "current": 0.1, "scaled": False}


def run(market, slope=1e-4, **params):
    """`two-way` is the congested market with reactive outputs that may go negative."""
    scenario = gridgossip.load_scenario(
        "feeder33-free" if market == "free" else "feeder33-congested"
    ).to_dict()
    for row in [*scenario["system"]["ders"], scenario["system"]["substation"]]:
        row.update(slope_p=slope, slope_q=slope)
    for row in scenario["system"]["ders"] if market == "two-way" else ():
        row["qmin"] = -0.1
    return gridgossip.run(scenario | {"params": params})


def dispatch(answer):
    return [*answer["p"].values(), *answer["q"].values()]


@pytest.mark.parametrize(
    ("market", "supply", "cost", "multipliers"),
    [
        ("free", [3.042272, 1.983944], 45.575220, []),
        ("two-way", [3.050812, 2.173045], 45.442091, [1.284067, 1.052363]),
        ("congested", [3.150770, 2.076622], 45.444286, [2.568977, 1.051528]),
    ],
)
def test_linear_market_and_its_reference(market, supply, cost, multipliers):
    result = run(market, model="linear")
    for answer in (result.solution, result.reference):
        assert dispatch(answer) == pytest.approx(DISPATCH[market], abs=1e-5)
        assert [answer["import_p"], answer["import_q"], answer["cost"]] == pytest.approx(
            [*supply, cost], abs=1e-5
        )
    names = ["vmax at bus 22", "rating of line 32-33"][: len(multipliers)]
    assert result.details["multipliers"] == pytest.approx(
        dict(zip(names, multipliers, strict=True)), abs=1e-4
    )
    for key in ("price_p", "price_q"):
        assert result.solution[key] == pytest.approx(result.reference[key], abs=1e-4)


@pytest.mark.parametrize("model", ["linear", "ac"])
def test_prices_without_congestion_differ_by_losses(model):
    result = run("free", model=model)
    for answer in (result.solution, result.reference):
        assert list(answer["price_p"].values()) == pytest.approx(
            [11.150813, 10.048785, 10.437011, 11.092315], abs=1e-5
        )
    buses = result.details["buses"]
    assert not any(buses["congestion_p"] + buses["voltage_p"])
    assert buses["loss_p"][17] == pytest.approx(11.150813 - (10 + 1e-4 * 3.042272), abs=1e-5)


def test_the_linear_optimum_overloads_the_real_line_and_says_so():
    result = run("two-way", model="linear")
    assert result.details["buses"]["voltage_pu"][21] == pytest.approx(1.044183, abs=1e-6)
    assert result.details["lines"]["current_a"][31] == pytest.approx(6.2095, abs=1e-3)
    assert result.solution["ac_violation"] == pytest.approx(0.0095 / 6.2, abs=1e-5)


def test_the_ac_market_and_the_ac_optimum():
    result = run("two-way")
    for answer, expected in (
        (result.reference, [0.128756, -0.026911, 0.180136]),
        (result.solution, [0.128757, -0.026898, 0.179714]),
    ):
        assert [answer["p"]["G2"], answer["q"]["G2"], answer["p"]["G4"]] == pytest.approx(expected, abs=1e-4)
        assert answer["ac_violation"] < 1e-6


def test_more_sides_give_up_less_of_a_rating():
    coarse, fine = (run("congested", sides=sides, accuracy=1e-6) for sides in (32, 1024))
    assert (coarse.status, fine.status) == ("inaccurate", "converged")
    assert "params.sides" in coarse.reason


@pytest.mark.parametrize(
    ("market", "slope", "steps", "rounds", "error"),
    [
        pytest.param("free", 1, PAPER_STEPS, 1616, 1e-4, marks=pytest.mark.slow),
        ("free", 1, {}, 74, 1e-5),
        pytest.param("two-way", 1, {}, 577, 1e-5, marks=pytest.mark.slow),
        ("congested", 1, {}, 626, 1e-5),
        ("free", 1e-4, {"divisor": 1e4}, 115, 1e-5),
    ],
)
def test_rounds_of_the_plain_rule(market, slope, steps, rounds, error):
    result = run(market, slope, rule="plain", steps=steps)
    assert result.status == "converged"
    assert result.rounds == pytest.approx(rounds, rel=0.02)
    assert dispatch(result.solution) == pytest.approx(DISPATCH[market], abs=error)


def test_the_papers_steps_diverge_on_the_papers_costs():
    assert run("free", rule="plain", steps=PAPER_STEPS).status == "diverged"


@pytest.mark.parametrize(
    ("rule", "model", "slope", "rounds"),
    [
        ("accelerated", "linear", 1, [37, 187, 148]),
        pytest.param("accelerated", "linear", 1e-4, [4, 2057, 3197], marks=pytest.mark.slow),
        ("proximal", "linear", 1, [16, 46, 46]),
        ("proximal", "linear", 1e-4, [4, 52, 53]),
        ("proximal", "ac", 1, [16, 44, 51]),
        ("proximal", "ac", 1e-4, [6, 77, 45]),
    ],
)
def test_rounds_of_the_faster_rules(rule, model, slope, rounds):
    for market, expected in zip(DISPATCH, rounds, strict=True):
        result = run(market, slope, rule=rule, model=model)
        assert result.status == "converged"
        assert expected / 2 <= result.rounds <= 2 * expected
        assert result.messages["sent"] == 8 * result.rounds
        if model == "linear":
            assert dispatch(result.solution) == pytest.approx(DISPATCH[market], abs=1e-5)


@pytest.mark.slow
@pytest.mark.parametrize("rule", ["accelerated", "plain"])
def test_the_dual_rules_can_keep_the_true_limits_too(rule):
    result = run("congested", 1, rule=rule, model="ac")
    assert result.status == "converged"
    assert dispatch(result.solution) == pytest.approx(dispatch(run("congested", 1).solution), abs=1e-5)


@pytest.mark.parametrize(
    ("rule", "model"), [("proximal", "ac"), ("accelerated", "linear"), ("plain", "linear")]
)
def test_each_rule_has_its_default_model(rule, model):
    assert gridgossip.load_scenario("feeder33-free", params={"rule": rule}).params.model == model
