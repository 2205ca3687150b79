"""The one cycle detector, on signals whose nature is known by construction."""

import numpy as np
import pytest
from scipy.signal import lfilter

from gridgossip.protocols.cycles import find_cycle

TIME = np.arange(1000)
EITHER_WAY = pytest.mark.parametrize("ended", [False, True])


def sine(period):
    return np.cos(2 * np.pi * TIME / period + 0.3)


@pytest.mark.parametrize("period", [2, 3, 7, 40, 300])
def test_an_exact_cycle_gives_its_shortest_period_and_widest_column(period):
    turn = np.random.default_rng(period).normal(size=(period, 3)) * [1, 100, 0]
    cycle = find_cycle(np.resize(turn, (1000, 3)), 1e-6)
    assert (cycle.period, cycle.column, cycle.exact) == (period, 1, True)
    assert cycle.amplitude == np.ptp(turn[:, 1])


@EITHER_WAY
@pytest.mark.parametrize("period", [2, 2.3, 3.7, 10.05, 31.4, 110])
@pytest.mark.parametrize("scale", [1e-4, 1e3])
def test_a_noisy_swing_is_found_at_any_scale(period, scale, ended):
    noise = np.random.default_rng(0).normal(size=(20, 1000))
    cycles = [find_cycle(scale * (500 + sine(period) + 0.05 * row), 1e-6, ended=ended) for row in noise]
    found = [cycle for cycle in cycles if cycle]
    assert len(found) >= 18
    assert [cycle.mean_period for cycle in found] == pytest.approx([period] * len(found), rel=0.04)
    assert [cycle.amplitude for cycle in found] == pytest.approx([2 * scale] * len(found), rel=0.2)


def test_noisy_pulses_have_the_period_of_the_pulses():
    noise = np.random.default_rng(0).normal(size=1000)
    assert find_cycle((TIME % 9 == 0) + 0.01 * noise, 1e-6).period == 9


@EITHER_WAY
@pytest.mark.parametrize("period", [2, 3.7, 31.4])
@pytest.mark.parametrize("decay", [0.9, 0.999, 0.9999])
def test_a_decaying_swing_is_no_cycle(period, decay, ended):
    noise = np.random.default_rng(0).normal(size=1000)
    assert find_cycle(sine(period) * decay**TIME, 1e-9, ended=ended) is None
    assert find_cycle(sine(period) * decay**TIME + 0.01 * noise, 1e-9, ended=ended) is None


@EITHER_WAY
@pytest.mark.parametrize("rows", [200, 1000])
def test_noise_of_any_colour_is_no_cycle(rows, ended):
    for white in np.random.default_rng(1).normal(size=(50, rows)):
        smooth = lfilter([1], [1, -0.9], white)
        for noise in (white, white > 0, np.diff(white), smooth, smooth.round(), white.cumsum()):
            assert find_cycle(noise, 1e-6, ended=ended) is None


def test_a_swing_that_grows_or_drifts_counts_only_once_the_run_has_ended():
    growing, drifting = sine(10.05) * 1.001**TIME, np.column_stack([sine(10.05), 1e-6 * TIME])
    assert find_cycle(growing, 1e-6) is find_cycle(drifting, 1e-6) is None
    assert find_cycle(growing, 1e-6, ended=True).growing
    assert not find_cycle(drifting, 1e-6, ended=True).growing


@EITHER_WAY
def test_a_swing_that_has_stopped_or_is_too_small_is_none(ended):
    assert find_cycle(sine(4) * (TIME < 950), 1e-6, ended=ended) is None
    assert find_cycle(sine(4), 2.1, ended=ended) is None


def test_empty_and_missing_numbers_do_no_harm():
    assert find_cycle([], 1e-6) is find_cycle(np.empty((100, 0)), 1e-6) is None
    assert find_cycle(np.column_stack([TIME * np.nan, TIME % 2, TIME + np.inf]), 1e-6)[:3] == (2, 1, 1)
