import numpy as np
import pytest

import lainiotis
from lainiotis import Model
from tests import oracle
from tests.cases import simulated_readings
from tests.oracle import assert_same, assert_same_run


def walk(rng, sensors, count=300):
    fields = {"F": [[1]], "Q": 0.5, "H": [[1]] * sensors, "R": 1, "P0": 4}
    return fields, *simulated_readings(rng, fields, count)


@pytest.mark.parametrize("sensors", [1, 2, 3, 12])
def test_exactly_the_spikes_are_dropped(rng, sensors):
    fields, z, _ = walk(rng, sensors)
    spiked = np.zeros(z.shape, bool)
    spiked[np.arange(10, 300, 10), rng.integers(0, sensors, 29)] = True
    z[spiked] += rng.choice([-1, 1], 29) * 10 ** rng.uniform(1.5, 9, 29)
    run = lainiotis.filter(Model(**fields, gate=5), z)
    assert (run.dropped == spiked).all()
    assert_same_run(run, oracle.filtered(fields, np.where(spiked, np.nan, z)))


def test_a_stuck_sensor_stays_outvoted(rng):
    fields, z, _ = walk(rng, 4)
    z[100:, 2] = 500
    assert lainiotis.filter(Model(**fields, gate=5), z).dropped[100:, 2].all()


@pytest.mark.parametrize(("sensors", "steps_to_follow"), [(1, 25), (3, 8), (12, 5)])
def test_the_gate_lets_go_when_the_state_jumps(rng, sensors, steps_to_follow):
    fields, z, truth = walk(rng, sensors)
    z[150:], truth[150:] = z[150:] + 200, truth[150:] + 200
    run = lainiotis.filter(Model(**fields, gate=5), z)
    assert np.abs(run.x - truth)[150 + steps_to_follow :].max() < 4


def test_the_live_filter_drops_what_the_batch_filter_does(rng):
    fields, z, _ = walk(rng, 3, 40)
    z[rng.random(z.shape) < 0.1] = 90
    live, run = lainiotis.Filter(model := Model(**fields, gate=5)), lainiotis.filter(model, z)
    for row, x, dropped in zip(z, run.x, run.dropped, strict=True):
        assert_same(live.update(row).x, x)
        assert (live.dropped == dropped).all()


def test_a_coarse_sensor_that_does_not_disagree_cannot_outvote_a_sharp_one():
    z = np.repeat([[0.0, 0], [20, 20]], 30, axis=0)
    run = lainiotis.filter(Model(F=1, Q=1e-4, H=[[1], [1]], R=[1e-4, 1e4], gate=5), z)
    assert (run.dropped.sum(), run.x[-1, 0]) == (3, pytest.approx(20))


@pytest.mark.parametrize("job", [lainiotis.filter, lainiotis.smooth])
@pytest.mark.parametrize("method", ["auto", "distributed-lainiotis"])
@pytest.mark.parametrize("wild", [0, 1])
def test_a_wild_start_is_let_go_with_the_speed_that_it_implied(rng, job, method, wild):
    truth = 20 + 0.5 * np.arange(60)
    z = truth + rng.normal(size=60) * 0.1
    z[wild] = 4000
    run = job(lainiotis.models.constant_velocity(q=1e-6, r=0.01, gate=5), z, method=method)
    assert (np.abs(run.x - np.c_[truth, np.full(60, 0.5)]) < 5 * run.std)[8:].all()
    assert run.std[-1, 0] < 0.05


def test_a_jump_frees_only_what_its_sensor_sees(rng):
    """A wheel's speed jumps. The distance so far, and an unrelated level, stay as sure as they were."""
    model = Model(
        F=[[1, 0.01, 0], [0, 1, 0], [0, 0, 1]], Q=1e-8, H=[[0, 1, 0], [0, 0, 1]], R=1e-4, P0=[0, 1, 1], gate=5
    )
    z = np.c_[np.repeat([0, 2], 50), np.ones(100)] + rng.normal(size=(100, 2)) * 0.01
    run, live = lainiotis.filter(model, z), lainiotis.Filter(model)
    assert np.abs(run.x[55:, 1] - 2).max() < 0.03
    assert_same(run.P[:, 2, 2], lainiotis.filter(model.replace(gate=None), z).P[:, 2, 2])
    assert abs(run.x[-1, 0] - 0.98) < 0.1 and run.std[-1, 0] < 0.05
    assert_same([live.update(row).x for row in z], run.x, 1e-7)


def test_a_stuck_sensor_that_reports_in_turn_with_a_sound_one_is_never_believed(rng):
    z = np.full((200, 2), np.nan)
    z[::2, 0], z[1::2, 1] = rng.normal(size=100) * 3, np.r_[rng.normal(size=20), np.full(80, 500)]
    assert np.abs(lainiotis.filter(Model(F=1, Q=1e-3, H=[[1], [1]], R=[9, 1], gate=5), z).x[20:]).max() < 3
