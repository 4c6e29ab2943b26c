"""An edit never leaves a model that is overconfident and silent."""

import numpy as np
import pytest
from threadpoolctl import threadpool_info, threadpool_limits

import pwagp
from pwagp.blas import lapack_threads
from pwagp.inference.search.subsets import FIRST_SUBSET
from pwagp.methods.auto.selection import select_kernels

both_methods = pytest.mark.parametrize("method", ["auto", "pwa"])
either_way = pytest.mark.parametrize("refit", [None, False])


def shots(n, seed, magnet=1.0, noise=0.03, offset=0.0):
    """Two inputs, of which the second ranges over ±`magnet`."""
    rng = np.random.default_rng(seed)
    x = rng.uniform(-1, 1, (n, 1, 2)) * [1, magnet]
    return x, np.sin(3 * x[:, 0, 0]) + x[:, 0, 1] + offset + rng.normal(0, noise, n)


def assert_honest(model, fresh, refit, reason):
    p = model.predict(fresh[0])
    assert np.mean(((p.lower <= fresh[1]) & (fresh[1] <= p.upper)) | p.extrapolating) >= 0.8
    said = "were fitted again" if refit is None else "no longer suit the data"
    assert any(said in note and reason in note for note in model.warnings)
    assert refit is None or any(reason in note for note in p.warnings)
    assert pwagp.Model.from_state(model.to_state()).warnings == model.warnings


@both_methods
@either_way
@pytest.mark.parametrize(("before", "reason"), [(0, "has started to move"), (0.01, "much further")])
def test_an_input_that_starts_to_move_is_learned_or_stays_flagged(method, refit, before, reason):
    model = pwagp.fit(*shots(40, 0, before), method).append(*shots(12, 1), refit=refit)
    fresh = shots(200, 2)
    assert_honest(model, fresh, refit, reason)
    if refit is None:
        assert model.evaluate(*fresh).rmse < 0.1
        assert model.summary()["outliers"] == []
    else:
        assert model.predict([[0, 0.5]]).extrapolating[0]


@both_methods
@either_way
def test_an_output_that_starts_to_vary_is_calibrated(method, refit):
    model = pwagp.fit(shots(3, 0)[0], [0.0] * 3, method).append(*shots(150, 1), refit=refit)
    assert_honest(model, shots(200, 2), refit, "has started to vary")
    assert model.summary()["calibration"]["scores"] == 153


@both_methods
@either_way
def test_a_model_cut_severalfold_reports_scores_of_its_own(method, refit):
    whole = pwagp.fit(*shots(150, 0), method)
    model, fresh = whole.remove(range(12, 150), refit=refit), shots(200, 2)
    assert_honest(model, fresh, refit, "from 150 clouds to 12")
    assert model.evaluate().rmse > 1.5 * whole.evaluate().rmse


@both_methods
@either_way
@pytest.mark.parametrize("change", [{"noise": 0.5}, {"offset": 1.0}])
def test_errors_far_outside_the_calibration_are_never_silent(method, refit, change):
    model = pwagp.fit(*shots(100, 0), method).append(*shots(15, 1, **change), refit=refit)
    assert_honest(model, shots(200, 2, **change), refit, "far outside their intervals")


def test_misses_are_remembered_from_one_append_to_the_next_and_go_with_their_clouds():
    model = pwagp.fit(*shots(100, 0), "pwa")
    for cloud, y in zip(*shots(12, 1, noise=2), strict=True):
        model = model.append([cloud], [y], refit=False)
    assert model.predict([[0, 0]]).extrapolating[0]
    assert not model.remove(range(100, 112), refit=False).predict([[0, 0]]).extrapolating[0]


def test_small_appends_add_up_to_a_refit():
    model, (clouds, y), refits = pwagp.fit(*shots(20, 0), "pwa"), shots(60, 1), []
    for rows in np.arange(60).reshape(-1, 5):
        model = model.append(clouds[rows], y[rows])
        refits += [model.n_clouds for note in model.warnings if "fitted again" in note]
    assert refits == [60]


def test_an_edit_holds_out_anew_and_says_how():
    model = pwagp.fit(*shots(60, 0))
    edited = model.append(*shots(30, 1))
    assert edited.summary()["hyperparameters"] == model.summary()["hyperparameters"]
    assert (edited.cross_validated().mean[:60] != model.cross_validated().mean).all()
    source = "leaving out one cloud, corrected by refitted folds"
    assert edited.summary()["calibration"]["source"] == source


@pytest.mark.parametrize("method", ["latent", "frechet"])
def test_a_method_that_holds_out_tenths_says_so(method):
    assert pwagp.fit(*shots(30, 0), method).summary()["calibration"]["source"] == "ten folds"


def test_every_refitted_fold_has_hyperparameters_of_its_own():
    selection = select_kernels(
        pwagp.fit(*shots(FIRST_SUBSET, 0), "pwa")._fitted.outputs[0].training
    )
    for rows in np.arange(FIRST_SUBSET).reshape(5, -1):
        refitted = selection.refitted_without(rows)
        assert refitted.fits[0].theta != selection.fits[0].theta


def test_overlapping_limits_on_blas_threads_leave_them_as_they_were():
    with threadpool_limits(2):
        before, first, second = threadpool_info(), lapack_threads(10), lapack_threads(10)
        for step in (first.__enter__, second.__enter__):
            step()
        for block in (first, second):
            block.__exit__(None, None, None)
        assert threadpool_info() == before


@pytest.mark.parametrize("removed", [range(130, 140), range(60, 70), range(10)])
def test_removing_from_an_ordered_model_leaves_a_jump_where_it_was(removed):
    rng, queries = np.random.default_rng(0), np.linspace(-0.9, 0.9, 200)
    x, jump = rng.uniform(-1, 1, 140), np.arange(140) >= 100
    model = pwagp.fit(x, np.sin(2 * x) + jump + rng.normal(0, 0.03, 140), options={"ordered": True})
    model = pwagp.Model.from_state(model.remove(removed, refit=False).to_state())
    assert model.evaluate(queries, np.sin(2 * queries) + 1).rmse < 0.03
    assert model.evaluate().rmse < 0.15


def test_every_outcome_of_a_large_append_counts_towards_a_refit():
    model = pwagp.fit(*shots(500, 0), "pwa", {"ordered": True}).append(*shots(400, 1))
    assert "400 outcomes have come since the fit" in model.warnings[0]


def test_history_keeps_the_latest_two_values_of_an_output_that_is_seldom_measured():
    x = np.random.default_rng(0).uniform(0, 1, (88, 1, 1))
    y = [[np.sin(5 * v), v if i in (0, 25, 50) else None] for i, v in enumerate(x.ravel())]
    model = pwagp.fit(x[:60], y[:60], "pwa", {"ordered": True, "history": 60})
    for i in range(60, 88):
        model = model.append(x[[i]], [y[i]])
    assert model.data.ids == tuple(map(str, [25, *range(28, 88)]))


@pytest.mark.parametrize(
    ("jitter", "grouped", "warned"), [(0.002, 0, 1), (0.002, 1, 0), (0.3, 0, 0)]
)
def test_repeated_settings_with_jittering_readbacks_are_noticed(jitter, grouped, warned):
    rng = np.random.default_rng(0)
    settings, (x, y) = rng.permutation(np.arange(120) // 4), shots(30, 0, noise=0.2)
    x, y = x[settings] + rng.normal(0, jitter, (120, 1, 2)), y[settings] + rng.normal(0, 0.02, 120)
    model = pwagp.fit(x, y, "pwa", groups=settings if grouped else None)
    for warnings in (model.warnings, model.evaluate().warnings):
        assert sum("cloud_by" in note for note in warnings) == warned
