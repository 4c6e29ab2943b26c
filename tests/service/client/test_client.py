"""The client gives what the library gives, from whatever a NumPy user holds."""

import numpy as np
import pandas as pd
import pytest

import pwagp
from pwagp_service.client import Client, Files, RequestError

random = np.random.default_rng(0)
CLOUDS = random.uniform(0, 1, (40, 1, 2)) + random.normal(0, 0.03, (40, 6, 2))
Y = np.column_stack([np.sin(4 * CLOUDS[..., 0]).mean(1), CLOUDS[..., 1].mean(1) ** 2])
Y += random.normal(0, 0.02, Y.shape)


@pytest.fixture(scope="module")
def client(api):
    with Client(str(api.base_url), key="") as client:
        client.train(CLOUDS[:30], Y[:30], name="client-pair", method="pwa")
        yield client


@pytest.fixture(scope="module")
def model():
    return pwagp.fit(CLOUDS[:30], Y[:30], "pwa")


def test_a_prediction_is_the_librarys(client, model):
    asked = {"slope": True, "threshold": np.array([0.5, 0.2]), "tolerance": True, "y_std": 0.1}
    got = client.predict("client-pair", CLOUDS[30:], 0.8, **asked)
    truth = model.predict(CLOUDS[30:], 0.8, **asked)
    assert isinstance(got, pwagp.Prediction)
    assert (got.model, got.version, got.level, got.ids) == ("client-pair", 1, 0.8, None)
    for field in ("mean", "std", "lower", "upper", "latent_std", "slope", "probability_above"):
        np.testing.assert_allclose(getattr(got, field), getattr(truth, field), 1e-4, 1e-6)
    np.testing.assert_allclose(got.tolerance.lower, truth.tolerance.lower, 1e-4)
    np.testing.assert_array_equal(got.extrapolating, truth.extrapolating, strict=True)


def test_scores_are_the_librarys(client, model):
    for data in ((), (CLOUDS[30:], Y[30:])):
        got, truth = client.evaluate("client-pair", *data), model.evaluate(*data)
        np.testing.assert_allclose(got.crps, truth.crps, 1e-5)
        np.testing.assert_allclose(got.calibration_curve.coverage, truth.calibration_curve.coverage)


MIXED = [
    CLOUDS[0, :3],
    {"samples": CLOUDS[1], "weights": np.arange(1, 7)},
    {"mean": np.array([0.5, 0.4]), "cov": np.array([[2e-3, 1e-3], [1e-3, 2e-3]])},
    {"mean": (np.float64(0.5), np.int64(1)), "rel_std": np.array(0.05)},
]


@pytest.mark.parametrize(
    "clouds",
    [
        np.asfortranarray(CLOUDS)[::-7],
        CLOUDS[:3].astype(np.float32),
        CLOUDS[:3].astype(">f8"),
        np.ma.masked_invalid(CLOUDS[:3]),
        np.array([CLOUDS[0, :2], CLOUDS[1]], dtype=object),
        np.array([[0, 1], [1, 1]]),
        pd.DataFrame(CLOUDS[:3, 0]),
        [pd.DataFrame(CLOUDS[0])],
        MIXED,
        pwagp.as_clouds(MIXED),
    ],
)
def test_any_array_or_form_of_cloud_arrives_exactly(client, model, clouds):
    got = client.predict("client-pair", clouds)
    np.testing.assert_allclose(got.mean, model.predict(clouds).mean, 1e-6)


@pytest.mark.parametrize("spoil", [np.nan, np.inf, np.ma.masked])
def test_a_missing_value_is_refused_by_its_place(client, spoil):
    clouds = np.ma.array(CLOUDS[:3], copy=True)
    clouds[2, 4, 1] = spoil
    with pytest.raises(RequestError, match=r"clouds\[2\]\[4\]\[1\]") as refusal:
        client.predict("client-pair", clouds)
    assert refusal.value.status == 422


def test_what_cannot_be_sent_as_meant_is_refused_before_it_is(client):
    with pytest.raises(pwagp.InputError, match="ambiguous"):
        client.train(CLOUDS[:, 0], Y)
    with pytest.raises(pwagp.InputError, match="cannot be sent"):
        client.predict("client-pair", CLOUDS * 1j)
    with pytest.raises(pwagp.InputError, match="y cannot go with Files"):
        client.train(Files("any.csv"), Y)


def test_edits_make_versions_as_the_library_does(client, name):
    days, y = np.datetime64("2024-01-01") + np.arange(40), Y[:, 0]
    shares = []
    client.train(
        CLOUDS[:20], y[:20], name=name, method="pwa", ids=days[:20], progress=shares.append
    )
    assert shares[-1] == 1
    client.append(name, CLOUDS[20:25], pd.Series(y[20:25]), ids=range(5))
    client.remove(name, ["2024-01-03"], refit=False)
    assert client.recalibrate(name, CLOUDS[25:], y[25:])["version"] == 4

    truth = pwagp.fit(CLOUDS[:20], y[:20], "pwa").append(CLOUDS[20:25], y[20:25])
    truth = truth.remove(["2"], refit=False).recalibrate(CLOUDS[25:], y[25:])
    np.testing.assert_allclose(client.predict(name, MIXED).upper, truth.predict(MIXED).upper, 1e-5)
    assert client.model(name, version=2)["n_clouds"] == 25
    assert client.evaluate(name, version=1).n == 20
    client.delete(name)
    assert name not in [model["model"] for model in client.models()]


def test_files_take_their_fields_as_python_values(client, name, tmp_path):
    path = tmp_path / "café.csv"
    frame = pd.DataFrame({"x, in mm": CLOUDS[:, 0, 0], "y": Y[:, 0]})
    frame.loc[3, "y"] = -99
    frame.to_csv(path, index=False)
    files = Files(path, target="y", feature_std={"x, in mm": 0.03}, missing=[-99, "ERR"])
    assert client.dry_run(files)["rows_used"] == 39
    trained = client.train(files, name=name, method="pwa", features=["x, in mm"], options={"p": 1})
    assert trained["hyperparameters"]["p"] == 1

    clouds = [{"mean": x, "std": 0.03} for x in CLOUDS[:, 0, 0]]
    truth = pwagp.fit(clouds[:3] + clouds[4:], np.delete(Y[:, 0], 3), "pwa", {"p": 1})
    got = client.predict(name, Files(path), threshold=0.5)
    assert len(got.ids) == 40
    np.testing.assert_allclose(got.mean, truth.predict(clouds).mean, 1e-5)
    assert client.compare(files, methods=["pwa"], folds=2)["best"] == "pwa"


@pytest.mark.parametrize("odd", ["..", "client-pair/versions", "client-pair?version=1", ""])
def test_a_name_cannot_reach_another_route(client, odd):
    for call in (client.model, client.delete):
        with pytest.raises(pwagp.InputError, match="use up to 100 letters"):
            call(odd)
    assert client.model("client-pair")["versions"] == [1]
