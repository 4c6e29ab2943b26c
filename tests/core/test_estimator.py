"""The scikit-learn regressor."""

import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from sklearn.model_selection import KFold, cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer
from sklearn.utils.estimator_checks import check_estimator

import pwagp
from pwagp.estimator import CloudRegressor


def ragged(n=40):
    rng = np.random.default_rng(0)
    clouds = [x + rng.normal(0, 0.05, (2 + i % 5, 2)) for i, x in enumerate(rng.random((n, 2)))]
    y = np.array([np.sin(3 * cloud).sum(axis=1).mean() for cloud in clouds])
    return clouds, y + rng.normal(0, 0.05, n)


def test_it_passes_scikit_learns_checks():
    results = check_estimator(CloudRegressor("regular"), on_skip=None, on_fail=None)
    assert [(r["check_name"], r["exception"]) for r in results if r["status"] == "failed"] == []
    assert sum(r["status"] == "passed" for r in results) >= 50


@pytest.mark.parametrize("container", [list, pd.Series, lambda c: np.array(c, dtype=object)])
def test_ragged_clouds_go_through_a_pipeline_and_cross_validation(container):
    clouds, y = ragged()
    doubled = FunctionTransformer(lambda X: container([2 * cloud for cloud in X]))
    pipeline = make_pipeline(doubled, CloudRegressor("pwa"))
    assert cross_val_score(pipeline, container(clouds), y, cv=KFold(3)).min() > 0.8


@pytest.mark.parametrize("outputs", [(), (2,)])
def test_the_std_the_covariance_and_the_draws_agree(outputs):
    clouds, y = ragged()
    y = np.column_stack([y, 3 * y**2]) if outputs else y
    queries = [{"mean": [x, 1.2], "std": [0.05, 0.05]} for x in (0.2, 0.3, 0.9)]
    fitted = CloudRegressor("pwa").fit(clouds, y)
    mean, std = fitted.predict(queries, return_std=True)
    expected = pwagp.fit(clouds, y, "pwa").predict(queries)
    np.testing.assert_array_equal([mean, std], [expected.mean, expected.std])
    cov, draws = fitted.predict(queries, return_cov=True)[1], fitted.sample_y(queries, 20_000)
    assert (cov.shape, draws.shape) == ((3, 3, *outputs), (3, *outputs, 20_000))
    np.testing.assert_allclose(np.diagonal(cov).T, std**2)
    cov, draws = cov.reshape(3, 3, -1)[..., -1], draws.reshape(3, -1, 20_000)[:, -1]
    np.testing.assert_allclose(np.cov(draws), cov, atol=0.06 * cov.max())


def test_a_data_frame_names_the_features_for_the_options():
    table = pd.DataFrame({"phase": np.arange(0.0, 360, 15)})
    regressor = CloudRegressor("regular", {"periodic": {"phase": 360}})
    regressor.fit(table, np.cos(np.radians(table["phase"])))
    assert regressor.predict(pd.DataFrame({"phase": [720]})) == pytest.approx(1, abs=0.01)


def test_the_columns_of_clouds_are_taken_by_name():
    rng = np.random.default_rng(0)
    clouds = [
        pd.DataFrame(rng.normal(x, 0.02, (4, 2)), columns=["a", "b"]) for x in rng.random((30, 2))
    ]
    y = [np.sin(4 * cloud.a.mean()) for cloud in clouds]
    swapped = [cloud[["b", "a"]] for cloud in clouds]
    fitted = CloudRegressor("pwa").fit(clouds[:15] + swapped[15:], y)
    np.testing.assert_allclose(fitted.predict(swapped), y, atol=0.02)
    np.testing.assert_array_equal(fitted.model_.predict(swapped).mean, fitted.predict(clouds))
    with pytest.raises(ValueError, match="feature names should match"):
        fitted.predict([clouds[0].rename(columns={"b": "c"})])


def test_importing_pwagp_loads_no_scikit_learn():
    code = "import sys, pwagp; sys.exit('sklearn' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0
