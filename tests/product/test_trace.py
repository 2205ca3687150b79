import numpy as np
import pytest

import gridgossip
from gridgossip.analysis.thinning import ThinnedTable
from gridgossip.analysis.trace import Sample, Trace


class Flipping(gridgossip.DispatchProtocol):
    @staticmethod
    def behaviour(agent, params):
        for k in range(3000):
            agent.output = 70.0 if k % 2 else 20.0
            yield


def test_thinning_does_not_hide_a_swing():
    result = gridgossip.run("ieee30-lossless", protocol=Flipping)
    late = result.trace[10:]
    assert len(result.trace) <= 2000
    assert set(late["dispatch.G1"]) == {20, 70}
    assert (late["error_min"].min(), late["error_max"].max()) == (120, 180)
    assert (np.diff(late["round"]) > 1).any()
    lows, highs = result.pictures.swings["dispatch.G1"]
    assert (min(lows), max(highs)) == (20, 70)


@pytest.mark.parametrize("seed", range(5))
def test_each_row_holds_the_extremes_since_the_one_before_however_they_were_added(seed):
    rng = np.random.default_rng(seed)
    values = rng.normal(size=(rng.integers(40, 3000), 2))
    whole, in_parts = ThinnedTable(50), ThinnedTable(50)
    whole.extend(values)
    for part in np.split(values, np.unique(rng.integers(1, len(values), 30))):
        in_parts.extend(part)
    rows = whole.rows()
    assert all(np.array_equal(one, other) for one, other in zip(rows, in_parts.rows(), strict=True))
    assert 20 <= len(rows.numbers) <= 52
    stretches = np.split(values, rows.numbers[:-1] + 1)
    assert np.array_equal(rows.lows, [stretch.min(axis=0) for stretch in stretches])
    assert np.array_equal(rows.highs, [stretch.max(axis=0) for stretch in stretches])


def test_the_cost_of_reaching_the_tolerance():
    class Jumping(gridgossip.DispatchProtocol):
        @staticmethod
        def behaviour(agent, params):
            for k in range(20):
                agent.output = agent.unit.output_at(6.594406 if k >= 7 else 0)
                agent.broadcast((1.0, 2.0))
                yield

    convergence = gridgossip.run("ieee30-lossless", protocol=Jumping).convergence
    assert [convergence[key] for key in ("round", "messages", "bytes")] == [7, 7 * 12, 7 * 12 * 24]


def test_a_trace_may_nest_its_numbers_but_holds_no_text():
    class Nested(Flipping):
        def trace(self):
            return super().trace() | {"lambda": {generator.name: 5 for generator in self.generators}}

    class Wordy(Flipping):
        def trace(self):
            return {"mood": "calm"}

    assert gridgossip.Simulation("ieee30-lossless", protocol=Nested).result().trace["lambda.G6"][0] == 5
    with pytest.raises(gridgossip.InputError, match=r"trace\(\) gives the text 'calm' for 'mood'"):
        gridgossip.Simulation("ieee30-lossless", protocol=Wordy)


@pytest.mark.parametrize(("decay", "status"), [(1.0, "oscillating"), (0.97, "converged")])
def test_a_right_last_round_counts_only_if_the_swing_has_died(decay, status):
    class Swinging(gridgossip.DispatchProtocol):
        @staticmethod
        def behaviour(agent, params):
            for k in range(401):
                agent.output = agent.unit.output_at(6.594405594) + decay**k * np.sin(k * np.pi / 10)
                yield

    result = gridgossip.run("ieee30-lossless", protocol=Swinging)
    assert (result.status, result.error < result.tolerance) == (status, True)


@pytest.mark.parametrize(
    ("errors", "rate"),
    [
        (lambda k: np.where(k < 150, 13 * 0.86**k, 13), None),  # a fault after it had converged
        (lambda k: np.where(k < 800, 1e-13, 13), None),
        (lambda k: 1e7 * 0.9**k + 0.1, None),
        (lambda k: 1e3 * 0.99 ** np.minimum(k, 700), None),
        (lambda k: 13 * 0.9**k + 1e-14, 0.9),
        (lambda k: 13 * 0.997**k * (1.1 + np.sin(k)), 0.997),  # too slow, but on its way
        (lambda k: 1.01**k, 1.01),
    ],
)
def test_an_error_that_is_stuck_has_no_rate(errors, rate):
    rounds, trace = np.arange(1000.0), Trace(tolerance=1e-3)
    rows = np.column_stack([rounds, rounds, errors(rounds), rounds, rounds])
    trace.extend(rows, [], np.empty((1000, 0)))
    assert trace.convergence(Sample(*rows[-1]), sampled=False)["rate"] == pytest.approx(rate, abs=2e-4)


def test_a_swing_is_given_from_peak_to_peak():
    assert "peak-to-peak amplitude of 50 MW" in gridgossip.run("ieee30-lossless", protocol=Flipping).reason
