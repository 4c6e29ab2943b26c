import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import pwagp
from pwagp.theory import naive_coverage, uniform_band
from tests.core.support import pot_powers, ragged, wave

PRIOR = {"p": 1, "amplitude": 2.0, "noise_variance": 0.01, "prior_mean": 0.0}
TILTED = np.array([[0.6, 0.8], [-0.8, 0.6]])


def projected(clouds, directions):
    return [{**cloud, "samples": np.array(cloud["samples"]) @ directions.T} for cloud in clouds]


@pytest.mark.parametrize("level", [0.5, 0.9])
def test_naive_coverage_matches_a_simulation(level):
    rng, slope = np.random.default_rng(0), np.array([2.0, -1.0])
    cov = np.array([[0.02, 0.01], [0.01, 0.03]])
    errors = rng.multivariate_normal([0, 0], cov, 200_000) @ slope + rng.normal(0, 0.2, 200_000)
    held = np.abs(errors) <= stats.norm.interval(level, scale=0.2)[1]
    assert naive_coverage(slope, cov, 0.2, level) == pytest.approx(held.mean(), abs=0.004)
    assert held.mean() < level - 0.1


def test_naive_coverage_is_nominal_without_input_error_and_takes_variances():
    assert naive_coverage([1, 2], 0, 0.1) == pytest.approx(0.9)
    assert naive_coverage([1, 2], [3, 4], 1) == naive_coverage([1, 2], [[3, 0], [0, 4]], 1)


@pytest.mark.parametrize(
    ("arguments", "complaint"),
    [
        (([1, 2], [1, 2, 3], 1), "shape"),
        (([1, 2], [[1, 2], [2, 1]], 1), "no covariance"),
        ((1, -1, 1), "zero or more"),
        ((1, 1, 0), "noise_std"),
    ],
)
def test_naive_coverage_names_bad_input(arguments, complaint):
    with pytest.raises(pwagp.InputError, match=complaint):
        naive_coverage(*arguments)


@pytest.mark.parametrize(
    ("method", "directions", "tau"),
    [
        ("pwa", np.eye(2), 1e-9),
        ("pwa", np.eye(2), 0.3),
        ("pcpwa", TILTED, 1e-9),
        ("pcpwa", TILTED[:1], 1e-9),
    ],
)
def test_the_band_holds_for_functions_drawn_from_the_prior(method, directions, tau):
    """With a tiny τ the band is nearly tight, so a β that was too small would fail here."""
    rng, clouds, delta, draws = np.random.default_rng(0), ragged(24, 2, 0, False, (4, 5)), 0.2, 100
    distances = pot_powers(*[projected(clouds, directions)] * 2, 1)
    metric = np.sqrt((distances**2).sum(axis=0)) + np.eye(24)
    root = np.linalg.cholesky(2.0 * np.exp(-0.7 * distances.sum(axis=0)))
    options = {**PRIOR, "sigma": 0.7} | ({"directions": directions} if method == "pcpwa" else {})
    packed = pwagp.as_clouds([cloud["samples"] for cloud in clouds])
    held = pointwise = 0
    for f in rng.standard_normal((draws, 24)) @ root.T:
        model = pwagp.fit(packed.take(range(8)), f[:8] + rng.normal(0, 0.1, 8), method, options)
        lipschitz = (np.abs(f[:, None] - f) / metric).max()
        band = uniform_band(model, packed, delta=delta, tau=tau, lipschitz=lipschitz)
        held += ((band.lower <= f) & (f <= band.upper)).all()
        pointwise += (np.abs(f - band.mean) <= stats.norm.isf(delta / 2) * band.std).all()
    assert held >= (1 - delta) * draws
    assert pointwise < 0.2 * draws


def test_beta_and_gamma_follow_the_papers_formulas():
    clouds, y = ragged(10, 1, 0), np.sin(np.arange(10))
    model = pwagp.fit(clouds, y, "pwa", {**PRIOR, "sigma": 0.7})
    band = uniform_band(model, clouds, delta=0.05, tau=0.01, lipschitz=3, covering_number=200)
    kernel = 2.0 * np.exp(-0.7 * pot_powers(clouds, clouds, 1)[0])
    alpha = np.linalg.solve(kernel + 0.01 * np.eye(10), y)
    root_beta = stats.norm.ppf(1 - 0.05 / 400)
    modulus = np.sqrt(2 * 2.0 * (1 - np.exp(-0.7 * 0.01)))
    gamma = (3 + 10 * 2.0 * 0.7 * np.abs(alpha).max()) * 0.01 + root_beta * modulus
    assert (band.beta, band.gamma) == pytest.approx((root_beta**2, gamma))
    assert_allclose(band.upper, kernel @ alpha + root_beta * band.std + gamma)
    assert not band.conservative.any()


@pytest.mark.parametrize(
    ("method", "own"), [("pwa", {}), ("pcpwa", {}), ("swgp", {"slices": 1}), ("swgp", {})]
)
def test_the_band_is_centred_on_the_models_plain_posterior(method, own):
    clouds = ragged(20, 2, 0)
    y = pwagp.as_clouds(clouds).means.sum(axis=1)
    model = pwagp.fit(clouds[:15], y[:15], method, {"p": 1, "calibration": "none", **own})
    band, plain = (
        uniform_band(model, clouds, delta=0.1, tau=0.1, lipschitz=1),
        model.predict(clouds),
    )
    assert_allclose([band.mean, band.std], [plain.mean, plain.latent_std], atol=1e-6)


def test_the_stated_constants_bound_how_fast_the_posterior_changes():
    clouds, weights = ragged(30, 2, 0, sizes=(3, 5)), np.array([0.5, 3.0])
    clouds += [{**c, "samples": np.add(c["samples"], 0.01)} for c in clouds]
    model = pwagp.fit(clouds[:10], np.sin(np.arange(10)), "pwa", {**PRIOR, "sigma": [0.7, 0.2]})
    band = uniform_band(model, clouds, delta=0.1, tau=0.02, lipschitz=0, weights=weights)
    metric = np.sqrt(np.tensordot(weights, pot_powers(clouds, clouds, 1) ** 2, 1))
    assert band.covering_number == 30
    assert (np.abs(band.mean[:, None] - band.mean) <= band.mean_lipschitz * metric + 1e-9).all()
    assert 0 < np.abs(band.std[:, None] - band.std)[metric <= 0.02].max() <= band.std_modulus


def test_the_counted_net_lies_between_the_covering_numbers_of_a_line():
    model, line = pwagp.fit(*wave(), "pwa", {"p": 1}), np.linspace(0, 1, 201)[:, None, None]
    band = uniform_band(model, [[0.5]], delta=0.1, tau=0.05, lipschitz=6, candidates=line)
    assert 10 <= band.covering_number <= 20


def test_the_condition_for_a_conservative_interval_needs_a_level_above_one_less_delta():
    model = pwagp.fit(*wave(), "pwa", {"p": 1})
    arguments = {"delta": 0.1, "tau": 1e-12, "lipschitz": 6, "covering_number": 1}
    assert uniform_band(model, [[0.5]], level=0.91, **arguments).conservative.all()
    assert not uniform_band(model, [[0.5]], level=0.9, **arguments).conservative.any()


@pytest.mark.parametrize(
    ("method", "options", "arguments", "complaint"),
    [
        ("pwa", {}, {}, "only for p = 1"),
        ("regular", {}, {}, "only for p = 1"),
        ("pwa", {"p": 1}, {"tau": 0}, "tau is 0"),
        ("pwa", {"p": 1}, {"delta": 1}, "delta"),
        ("pwa", {"p": 1}, {"output": 1}, "counted from 0"),
        ("pwa", {"p": 1}, {"weights": [1, 2]}, "give 1 positive"),
        ("pwa", {"p": 1}, {"covering_number": 3, "candidates": [[0]]}, "one or the other"),
    ],
)
def test_a_band_that_cannot_be_given_says_why(method, options, arguments, complaint):
    model = pwagp.fit(*wave(), method, options)
    with pytest.raises(pwagp.InputError, match=complaint):
        uniform_band(model, [[0.5]], **{"delta": 0.1, "tau": 0.1, "lipschitz": 1, **arguments})
