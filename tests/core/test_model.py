import json
import re
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

import pwagp
from tests.core.support import wave

QUERIES = wave(5, seed=1)[0]
FIXED = {"amplitude": 1, "sigma": 8, "noise_variance": 0.004, "prior_mean": 0}


def moments(model):
    prediction = model.predict(QUERIES)
    return np.array([prediction.mean, prediction.std, prediction.latent_std])


def test_appending_equals_conditioning_on_everything():
    clouds, y = wave()
    first = pwagp.fit(clouds[:15], y[:15], "pwa", {"calibration": "none"})
    whole = pwagp.fit(clouds, y, "pwa", first.summary()["hyperparameters"])
    appended = first.append(clouds[15:], y[15:])
    np.testing.assert_allclose(moments(appended), moments(whole), atol=1e-8)
    assert appended.data.ids == tuple(map(str, range(20)))
    assert first.n_clouds == 15


@pytest.mark.parametrize("method", ["pwa", "auto"])
def test_removing_what_was_appended_gives_the_first_model_back(method):
    model = pwagp.fit(*wave(), method)
    grown = model.append([0.3, {"mean": 0.6, "std": 0.01}], [1.0, -0.4], ids=["a", "b"])
    assert grown.summary()["hyperparameters"] == model.summary()["hyperparameters"]
    assert (moments(grown)[0] != moments(model)[0]).all()
    np.testing.assert_allclose(moments(grown.remove(["b", "a"])), moments(model), atol=1e-8)


def test_a_refit_equals_training_afresh():
    clouds, y = wave()
    refitted = pwagp.fit(clouds[:15], y[:15]).append(clouds[15:], y[15:], refit=True)
    np.testing.assert_array_equal(moments(refitted), moments(pwagp.fit(clouds, y)))


@pytest.mark.parametrize(
    ("edit", "message"),
    [
        (lambda m: m.append([0.1], [1], ids=[3], y_std=1), "'3', which the model already has"),
        (lambda m: m.append([0.1], [1]), "y_std is missing"),
        (lambda m: m.remove([1, "x"]), r"ids\[1\] is 'x'"),
        (lambda m: m.remove(range(19)), "at least 2"),
        (lambda m: m.evaluate([0.1]), "y is missing"),
        (lambda m: m.predict([0.1], 90), "level is 90"),
        (lambda m: m.predict([0.1], threshold=[1, 2]), "threshold has 2"),
    ],
)
def test_a_bad_request_to_a_model_names_its_fault(edit, message):
    with pytest.raises(pwagp.InputError, match=message):
        edit(pwagp.fit(*wave(), "pwa", y_std=0.05))


@pytest.mark.parametrize("method", ["pwa", "auto"])
def test_each_of_several_outputs_is_fitted_as_if_alone(method):
    clouds, y = wave()
    columns = [1e-7 * np.exp(y), 300 + wave(seed=3)[1]]
    options = {"transform": ["log", "none"]}
    both = pwagp.fit(clouds, np.column_stack(columns), method, options, outputs=["emit", "sst"])
    for k, transform in enumerate(options["transform"]):
        alone = pwagp.fit(clouds, columns[k], method, {"transform": transform})
        np.testing.assert_array_equal(moments(both)[:, :, k], moments(alone))
        assert both.evaluate().crps[k] == alone.evaluate().crps


@pytest.mark.parametrize("shape", [(), (1,), (2,)])
def test_replies_have_rows_exactly_when_y_had(shape):
    clouds, y = wave()
    model = pwagp.fit(clouds, np.multiply.outer(y, np.ones(shape)), "pwa")
    reply = model.predict(QUERIES, slope=True, threshold=0, tolerance=True).to_dict()
    lists = [
        reply[key] for key in ("mean", "std", "latent_std", "extrapolating", "probability_above")
    ]
    lists += [*reply["interval"].values(), *reply["tolerance"].values()]
    assert {np.shape(values) for values in lists} == {(5, *shape)}
    assert np.shape(reply["slope"]) == (5, *shape, 1)
    assert np.shape(model.evaluate().to_dict()["rmse"]) == shape
    json.dumps([reply, model.evaluate().to_dict(), model.summary()], allow_nan=False)


def test_a_known_error_of_the_new_measurement_adds_to_its_variance():
    model = pwagp.fit(*wave(), "pwa", FIXED, y_std=np.linspace(0, 0.1, 20))
    exact, stated, typical = (model.predict([0.5], y_std=e).std[0] for e in (0, 0.3, None))
    assert stated**2 - exact**2 == pytest.approx(0.09)
    assert typical**2 - exact**2 == pytest.approx(np.mean(np.linspace(0, 0.1, 20) ** 2))


def test_the_probability_of_passing_a_threshold_is_the_gaussian_tail_when_uncalibrated():
    p = pwagp.fit(*wave(), "pwa", FIXED).predict(QUERIES, threshold=0.1)
    np.testing.assert_allclose(p.probability_above, stats.norm(p.mean, p.std).sf(0.1), atol=1e-12)


@pytest.mark.parametrize("method", ["pwa", "auto"])
def test_a_tolerance_gives_the_spread_of_the_true_function_over_the_cloud(method):
    def truth(x):
        return x[..., 0] ** 2 + 3 * x[..., 1]

    rng = np.random.default_rng(0)
    x = rng.uniform([-1, 1], [1, 3], (80, 2))
    model = pwagp.fit([{"mean": m, "std": 0.01} for m in x], truth(x), method)
    cov = [[0.04, 0.01], [0.01, 0.01]]
    draws = rng.multivariate_normal([0.2, 2], cov, 100_000)
    outputs = truth(draws)
    got = model.predict([{"mean": [0.2, 2], "cov": cov}, draws[:4000]], tolerance=True).tolerance
    expected = [outputs.mean(), outputs.std(), *np.quantile(outputs, [0.05, 0.95])]
    for i, margin in enumerate([0.02, 0.05]):
        ours = [got.mean[i], got.std[i], got.lower[i], got.upper[i]]
        np.testing.assert_allclose(ours, expected, atol=margin)


def test_a_large_batch_equals_its_clouds_one_by_one():
    model = pwagp.fit(*wave(200), "pwa", FIXED)
    x = np.linspace(0, 1, 45_000)
    np.testing.assert_allclose(model.predict(x).mean[::4999], model.predict(x[::4999]).mean)


def test_huge_clouds_are_summarised_and_the_model_says_so():
    rng = np.random.default_rng(0)
    clouds = [rng.normal(mean, 0.1, 5000) for mean in range(4)]
    model = pwagp.fit(clouds, [0, 1, 2, 3], "pwa")
    assert model.data.clouds.sizes.max() < 5000
    np.testing.assert_allclose(model.data.clouds.stds[:, 0], np.std(clouds, axis=1))
    assert "quantiles" in model.warnings[0]


def test_progress_rises_to_one():
    seen = []
    with pwagp.running(progress=seen.append):
        pwagp.fit(*wave())
    assert len(set(seen)) > 4
    assert seen == sorted(seen)
    assert seen[-1] == 1


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"format": 99}, "upgrade pwagp"),
        ({"outputs": []}, "no whole"),
        ({"data": None}, "no whole"),
    ],
)
def test_a_newer_or_partial_state_is_refused(change, message):
    with pytest.raises(pwagp.FormatError, match=message):
        pwagp.Model.from_state(pwagp.fit(*wave(), "pwa").to_state() | change)


@pytest.mark.parametrize(
    ("mean", "std", "warning"),
    [(0.5, 0.1, None), (1.0, 0.2, "beyond the training data"), (0.5, 0.02, "about as wide")],
)
def test_a_tolerance_that_the_model_cannot_resolve_gets_a_warning(mean, std, warning):
    prediction = pwagp.fit(*wave(), "pwa").predict([{"mean": mean, "std": std}], tolerance=True)
    notes = [note for note in prediction.warnings if note.startswith("tolerance")]
    assert [warning in note for note in notes] == ([True] if warning else [])


def test_the_manuals_example_covers_the_true_value():
    manual = Path(__file__).parents[2] / "docs" / "start.md"
    (example,) = re.findall(r"```python\n(.*?)```", manual.read_text(), re.S)
    exec(example, names := {})
    assert names["answer"].lower[0] < np.sin(0.6) + 0.25 < names["answer"].upper[0]


@pytest.mark.parametrize("sharpness", [0.5, 20])
def test_a_tolerance_equals_the_spread_of_many_predictions_on_a_slope_and_on_a_cliff(sharpness):
    x = np.linspace(-1, 1, 120)
    fixed = {"amplitude": 1, "sigma": 10 * sharpness, "noise_variance": 1e-8, "prior_mean": 0}
    model = pwagp.fit(x, np.tanh(sharpness * x), "pwa", fixed)
    means = model.predict(stats.norm(0.1, 0.2).ppf((np.arange(4000) + 0.5) / 4000)).mean
    got = model.predict([{"mean": 0.1, "std": 0.2}], tolerance=True).tolerance
    expected = means.mean(), means.std(), *np.quantile(means, [0.05, 0.95])
    np.testing.assert_allclose(
        np.ravel(list(vars(got).values())), expected, atol=0.01 * means.std()
    )


@pytest.mark.parametrize("count", [95, 190, 3000])
def test_a_tolerance_sees_a_step_near_the_top_of_its_cloud(count):
    x, samples = np.linspace(0, 1, 80), np.linspace(0.05, 0.84, count)
    y = stats.logistic.cdf(x, 0.82, 0.02) + x / 2 + np.random.default_rng(0).normal(0, 0.005, 80)
    model = pwagp.fit(x, y)
    got = model.predict([samples[:, None]], tolerance=True).tolerance.std
    assert got == pytest.approx(model.predict(samples).mean.std(), rel=0.01)


def test_a_tolerance_narrower_than_gaussian_training_clouds_gets_a_warning():
    x = np.linspace(-1.5, 1.5, 40)
    model = pwagp.fit([{"mean": v, "std": 0.25} for v in x], np.sin(4 * x) * np.exp(-0.5), "pwa")
    assert "about as wide" in model.predict([{"mean": 0, "std": 0.15}], tolerance=True).warnings[-1]
