"""Data that are unlike in their parts, or that mislead the default method's search."""

import json
from pathlib import Path

import numpy as np
import pytest

import pwagp


def generators(count):
    return [np.random.default_rng([0, k]) for k in range(count)]


def covered(prediction, y):
    return np.mean((prediction.lower <= y) & (y <= prediction.upper))


def rms(values):
    return np.sqrt(np.mean(np.square(values)))


def simulation(x):
    return np.sin(2 * x[:, 0]) + 0.5 * x[:, 1] ** 2


def machine(x):
    return 1.2 * simulation(x) + 0.2 * x[:, 0]


def test_exact_outputs_at_the_edge_of_singularity_give_a_model():
    body = json.loads(Path(__file__).with_name("no_members.json").read_text())
    model = pwagp.fit(body["clouds"], body["y"], options=body["options"])
    x = np.c_[np.random.default_rng(0).uniform(-0.8, 0.8, (50, 2)), np.zeros(50)]
    np.testing.assert_allclose(model.predict(x[:, None]).mean, simulation(x), atol=0.01)


def simulated_and_measured(rng):
    """A hundred exact runs and twelve measurements with a noise of 0.2."""
    x = np.c_[rng.uniform(-1, 1, (112, 2)), np.arange(112) >= 100]
    y = np.where(x[:, 2], machine(x) + rng.normal(0, 0.2, 112), simulation(x))
    return pwagp.fit(x[:, None], y, options={"categorical": ["x2"]})


def test_a_few_measurements_beside_exact_runs_keep_their_noise_and_their_bias():
    held, held_latent, errors = [], [], []
    for rng in generators(20):
        x = np.c_[rng.uniform(-0.8, 0.8, (200, 2)), np.ones(200)]
        p = simulated_and_measured(rng).predict(x[:, None])
        held.append(covered(p, machine(x) + rng.normal(0, 0.2, 200)))
        held_latent.append(np.abs(p.mean - machine(x)) < 1.645 * p.latent_std)
        errors.append(p.mean - machine(x))
    assert 0.8 < np.mean(held) < 0.98
    assert np.mean(held_latent) > 0.78
    assert rms(errors) < 0.16  # the simulation alone errs by 0.23, and a measurement by 0.2


def test_the_noise_of_a_level_survives_storing_and_appending():
    model = simulated_and_measured(np.random.default_rng(0))
    edited = pwagp.Model.from_state(model.to_state()).append([[0.5, 0.5, 1]], [1.26], refit=False)
    exact, measured = edited.predict([[0, 0, 0], [0, 0, 1]]).std
    assert exact < 0.005
    assert 0.05 < measured < 0.8


def test_a_narrow_line_leaves_the_intervals_of_repeated_measurements_alone():
    x, coverages = np.linspace(0, 1, 80), []
    truth = x + 3 * np.exp(-(((x - 0.5) / 0.012) ** 2))
    for rng in generators(20):
        model = pwagp.fit(x, truth + rng.normal(0, 0.03, 80))
        coverages.append(covered(model.predict(x), truth + rng.normal(0, 0.03, 80)))
    assert np.mean(coverages) == pytest.approx(0.9, abs=0.06)
    assert np.mean(np.array(coverages) < 0.7) <= 0.1


def test_a_false_reading_is_not_taken_for_a_line():
    x, errors = np.linspace(0, 1, 60), []
    for rng in generators(10):
        y, false = np.sin(4 * x) + rng.normal(0, 0.05, 60), rng.integers(10, 50)
        y[false] += 2
        errors.append(pwagp.fit(x, y).predict([x[false]]).mean - np.sin(4 * x[false]))
    assert rms(errors) < 0.05


def test_a_random_walk_is_not_expected_to_return_to_its_mean():
    """Forty steps of 0.2 after the last reading have the std 0.2 √40, about that reading."""
    stds, shifts = [], []
    for rng in generators(40):
        y = np.cumsum(rng.normal(0, 0.2, 120))
        p = pwagp.fit(np.arange(120.0), y, options={"time": "x0"}).predict([159.0])
        stds.append(p.std[0] / (0.2 * 40**0.5))
        shifts.append(p.mean[0] - y[-1])
    assert 0.8 < np.median(stds) < 1.3
    assert np.median(np.abs(shifts)) < 0.25


def spot(strengths):
    """The size, in µm, of a beam behind three thin quadrupoles."""
    squares = 0
    for sign in (1, -1):
        for x, angle in ((400.0, 0.0), (0.0, 60.0)):
            for strength, drift in zip(np.transpose(strengths), (0.4, 0.4, 2.5), strict=True):
                angle = angle - sign * strength * x
                x = x + drift * angle
            squares = squares + x**2
    return np.sqrt(squares)


def test_the_slow_direction_along_a_valley_is_not_taken_for_noise():
    floor, residuals = np.array([0.7433, -1.5, 0.9301]), []
    for rng in generators(12):
        x = rng.uniform(floor - 0.2, floor + 0.2, (80, 3))
        p = pwagp.fit(x[:, None], spot(x) + rng.normal(0, 3, 80)).predict([floor])
        residuals.append((p.mean - spot(floor)) / p.latent_std)
    assert rms(residuals) < 2
