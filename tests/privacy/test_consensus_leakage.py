"""The measures of a consensus, against values that were computed independently in rationals."""

import math

import numpy as np
import pytest

import gridgossip


def leak(graph, n, rounds, observer=(), network=None, method="metropolis", **privacy):
    """The rows of the result by agent number, for unit Gaussian values and by default delta = 0."""
    scenario = {
        "protocol": "consensus",
        "system": {"values": np.random.default_rng(n).normal(size=n).tolist()},
        "network": {"graph": graph} | (network or {}),
        "params": {"method": method, "rounds": rounds},
        "privacy": {"observer": list(observer), "delta": 0} | privacy,
    }
    return {int(row["agent"]): row for row in gridgossip.run(scenario).privacy["secrets"]}


def having(rows, key="exact"):
    return {agent for agent, row in rows.items() if row[key]}


def variances(rows):
    return [row["variance"] for row in rows.values()]


def rational(value):
    return pytest.approx(value, abs=1e-12)


def bits(value):
    return pytest.approx(value, abs=1e-5)


EITHER_ARITHMETIC = pytest.mark.parametrize(("delta", "close"), [(0, 1e-12), (None, 1e-5)])


@pytest.mark.parametrize("rounds", [1, 2, 3])
def test_a_path_gives_up_one_agent_a_round(rounds):
    rows = leak("path", 5, rounds, [0])
    assert having(rows) == having(rows, "recovered") == set(range(1, rounds + 1))
    assert [rows[k]["exact_round"] for k in range(1, rounds + 1)] == list(range(1, rounds + 1))
    assert variances(rows) == rational([0] * rounds + [1] * (4 - rounds))


@pytest.mark.parametrize("delta", [0, None])
def test_bits_beyond_the_average(delta):
    rows = leak("path", 5, 2, [0], delta=delta)
    assert [rows[3][f"{kind}_bits"] for kind in ("total", "baseline", "excess")] == bits(
        [0, 0.207519, 0.292481]
    )
    assert rows[1]["total_bits"] is rows[1]["excess_bits"] is None


def test_a_ring_is_exact_within_as_many_hops_as_rounds():
    rows = leak("ring", 9, 3, [0])
    assert having(rows) == {1, 2, 3, 6, 7, 8}
    assert [rows[4]["variance"], rows[5]["variance"]] == rational([1, 1])


def test_a_complete_graph_gives_all_at_once():
    assert having(leak("complete", 5, 1, [0])) == {1, 2, 3, 4}
    assert leak("complete", 2, 1, [0])[1]["excess_bits"] == 0


@EITHER_ARITHMETIC
@pytest.mark.parametrize(("n", "rounds"), [(5, 2), (6, 30)])
def test_the_leaves_of_a_star_hide_behind_each_other(n, rounds, delta, close):
    rows = leak("star", n, rounds, [1], delta=delta)
    assert having(rows) == having(rows, "recovered") == {0}
    assert variances(rows) == pytest.approx([0] + [1 - 1 / (n - 2)] * (n - 2), abs=close)
    if n == 5:
        assert (rows[2]["total_bits"], rows[2]["excess_bits"]) == bits((0.292481, 0.084963))


def test_the_normal_equations_would_fail_here():
    assert variances(leak("star", 6, 4, [1], delta=1e-9)) == pytest.approx([0] + [0.75] * 4, abs=1e-9)


@pytest.mark.parametrize("delta", [0, None])
def test_the_average_can_complete_a_view(delta):
    middle = leak("path", 7, 2, [0, 6], delta=delta)[3]
    assert (middle["variance"], middle["total_bits"]) == rational((1, 0))
    assert middle["exact"] is False
    assert middle["excess_bits"] is None


def test_a_listener_on_one_link():
    rows = leak("ring", 6, 8, tap="1>0")
    assert having(rows) == having(rows, "recovered") == {1, 4}
    assert variances(rows) == rational([0.5, 0, 0.5, 0.5, 0, 0.5])
    assert having(leak("ring", 6, 3, tap="0-1")) == set(range(6))


def test_a_lost_message_only_delays_the_leak():
    lost = {"cut": ["1>0@0s..5ms"]}
    assert variances(leak("path", 4, 3, [0], lost)) == rational([0.5, 0.5, 0])
    rows = leak("path", 4, 4, [0], lost)
    assert having(rows) == having(rows, "recovered") == {1, 2, 3}


def test_late_messages_only_delay_the_leak():
    rows = leak("path", 4, 6, [0], {"delay": "20ms"})
    assert [row["exact_round"] for row in rows.values()] == [2, 4, 6]
    assert having(rows, "recovered") == {1, 2, 3}


def test_a_lost_message_breaks_a_symmetry_that_hid_someone():
    rows = leak("star", 5, 6, [1], {"cut": ["2>0@0s..5ms"]})
    assert having(rows) == {0, 2}
    assert variances(rows) == rational([0, 0, 0.5, 0.5])
    assert having(rows, "recovered") == {0}  # the estimator is not told of that loss


def test_a_coarse_reader():
    row = leak("complete", 4, 1, [0], delta=0.1)[1]
    assert row["variance"] == pytest.approx(1 / 101, abs=1e-9)
    assert row["total_bits"] == bits(3.329106)


@pytest.mark.parametrize(("delta", "practical"), [(1e-6, 8), (1e-9, 13), (1e-12, 18)])
def test_exact_is_not_practical(delta, practical):
    rows = leak("path", 40, 200, [0], delta=delta)
    assert len(having(rows)) == 39
    assert having(rows, "practical") == set(range(1, practical + 1))


@EITHER_ARITHMETIC
def test_masks_on_a_complete_graph(delta, close):
    rows = leak("complete", 5, 3, [0], defence="masks", deviation=10, delta=delta)
    assert variances(rows) == pytest.approx([300 / 401] * 4, abs=close)
    assert rows[1]["excess_bits"] == bits(0.001801)


def test_a_vertex_cut_defeats_masks(caplog):
    assert variances(leak("ring", 6, 6, [0, 3], defence="masks", deviation=10)) == rational([100 / 201] * 4)
    assert "sum of each part: 1, 2; 4, 5." in caplog.text
    rows = leak("ring", 6, 6, [0, 2], defence="masks", deviation=10)
    assert having(rows) == having(rows, "recovered") == {1}
    assert rows[4]["variance"] == rational(200 / 301)
    assert "Masks do not protect 1:" in caplog.text


def test_masks_against_a_listener_on_every_link():
    masks = {"defence": "masks", "deviation": 10, "tap": [f"{k}-{(k + 1) % 5}" for k in range(5)]}
    rows = leak("ring", 5, 2, **masks)
    assert having(rows) == having(rows, "recovered") == set(range(5))
    assert variances(leak("ring", 5, 2, masks_overheard=False, **masks)) == rational([40200 / 50501] * 5)


@EITHER_ARITHMETIC
def test_decaying_noise_on_a_complete_graph(delta, close, caplog):
    rows = leak("complete", 4, 3, [0], defence="decaying", deviation=1, decay=0.5, delta=delta)
    assert variances(rows) == pytest.approx([1 / 22] * 3, abs=close)
    assert "Decaying noise does not protect 1, 2, 3" in caplog.text


@pytest.mark.slow
@pytest.mark.parametrize(("delta", "close"), [(0, 1e-6), (None, 1e-5)])
def test_decaying_noise_on_a_ring(delta, close, caplog):
    rows = leak("ring", 5, 20, [0], defence="decaying", deviation=1, decay=0.5, delta=delta)
    assert variances(rows) == pytest.approx([0.137879, 0.501515, 0.501515, 0.137879], abs=close)
    assert not caplog.text


LAPLACE = {"defence": "laplace", "epsilon": 1, "sensitivity": 1}


@pytest.mark.slow
def test_laplace_noise_moves_the_agreed_value():
    """The agents agree on the mean of what they put in. So 20,000 lanes are as many runs."""
    result = gridgossip.run(
        {"protocol": "consensus", "system": {"values": np.zeros((10, 20_000))}, "privacy": LAPLACE},
        graph="complete",
        engine="events",
        params={"method": "metropolis", "rounds": 1},
    )
    assert np.mean(np.square(result.solution["estimates"]["0"])) == pytest.approx(0.2, rel=0.05)
    assert result.privacy["defence"]["total_epsilon"] == 20_000


def test_the_gaussian_formula_understates_what_laplace_noise_leaks():
    row = leak("path", 3, 1, [0], **LAPLACE)[1]
    assert (row["variance"], row["total_bits"]) == bits((2 / 3, 0.292481))

    # The true figures for one noisy input, by quadrature.
    x, y = np.linspace(-8, 8, 1601), np.linspace(-20, 20, 1001)[:, None]
    joint = np.exp(-(x**2) / 2 - abs(y - x)) / (2 * math.sqrt(2 * math.pi)) * 0.01
    density, means = joint.sum(axis=1), joint @ x / joint.sum(axis=1)
    assert -density @ np.log2(density) * 0.04 - math.log2(2 * math.e) == pytest.approx(0.3734, abs=1e-3)
    assert 1 - density @ means**2 * 0.04 == pytest.approx(0.6315, abs=1e-3)
