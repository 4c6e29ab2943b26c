import json
import pickle

import numpy as np
import pytest
import scoringrules
from numpy.testing import assert_allclose
from scipy import stats

import pwagp
from pwagp.inference.folds import split
from pwagp.model.comparison.ranking import standard_error
from tests.core.support import wave


def test_scores_equal_those_of_models_fitted_without_each_group():
    (clouds, y), groups = wave(24), np.arange(24) % 4
    predicted, levels = np.empty((4, 24)), (np.arange(1000) + 0.5) / 1000
    for test in (groups == group for group in range(4)):
        model = pwagp.fit(clouds[~test], y[~test], "regular", groups=groups[~test])
        at = model.predict(clouds[test], 0.8, quantiles=levels)
        crps = scoringrules.crps_quantile(y[test], at.quantiles, levels)
        predicted[:, test] = at.mean, crps, at.lower, at.upper
    mean, crps, lower, upper = predicted
    comparison = pwagp.compare(clouds, y, ["regular"], groups=groups, level=0.8)
    row = comparison.ranking[0]
    assert comparison.folds == 4
    assert row.rmse == pytest.approx(np.sqrt(np.mean((mean - y) ** 2)))
    assert row.coverage == pytest.approx(np.mean((lower <= y) & (y <= upper)))
    assert row.crps == pytest.approx(crps.mean(), rel=1e-3)
    assert row.crps_se == pytest.approx(stats.sem(crps.reshape(6, 4).mean(axis=0)), rel=1e-3)
    assert row.mean_width == pytest.approx(np.mean(upper - lower))


def test_standard_errors_match_the_spread_of_means_over_correlated_groups():
    rng, units = np.random.default_rng(0), np.repeat(np.arange(30), np.arange(30) % 5 + 1)
    draws = rng.normal(size=(30, 2000))[units] + rng.normal(size=(len(units), 2000))
    typical = np.sqrt(np.mean(standard_error(draws, units) ** 2))
    assert typical == pytest.approx(draws.mean(axis=0).std(), rel=0.05)


def test_folds_keep_groups_whole_and_are_balanced():
    units = np.random.default_rng(0).integers(0, 40, 400) * 3
    tests = split(units, 5)
    assert sorted(np.concatenate(tests)) == list(range(400))
    assert sum(len(set(units[test])) for test in tests) == 40
    assert np.ptp([len(test) for test in tests]) <= 8


def test_groups_stop_a_method_from_scoring_by_recognising_its_neighbours():
    rng = np.random.default_rng(0)
    groups = np.repeat(np.arange(12), 5)
    x, y = rng.random(12)[groups] + rng.normal(0, 1e-4, 60), rng.normal(size=12)[groups]
    leaky, honest = (
        pwagp.compare(x[:, None, None], y, "regular", groups=given).ranking[0].rmse
        for given in (None, groups)
    )
    assert leaky < 0.2 * y.std() < 0.8 * y.std() < honest


def test_the_ranking_puts_the_best_first_names_ties_and_lists_the_refused_last():
    refused = {"method": "kme", "options": {"max_seconds": 1e-9}}
    reply = pwagp.compare(*wave(30), [refused, "gwgp", "pwa", "pcpwa"]).to_dict()
    rows = json.loads(json.dumps(reply, allow_nan=False))["ranking"]
    assert {row["label"] for row in rows[:2]} == {"pwa", "pcpwa"}  # the same model in one dimension
    assert [row["label"] for row in rows[2:]] == ["gwgp", "kme max_seconds=1e-09"]
    assert [row["rank"] for row in rows] == [1, 2, 3, None]
    assert [row["tied_with_best"] for row in rows] == [True, True, False, False]
    assert "would take about" in rows[3]["refused"]
    assert rows[3].keys() == rows[0].keys()
    assert reply["best"] == rows[0]["label"]
    assert rows[0]["seconds"] > 0


def test_several_outputs_are_scored_apart_and_ranked_whatever_their_units():
    clouds, y = wave(30)
    both = np.column_stack([y, 1e6 * clouds.std(axis=(1, 2))])
    first, second = (
        pwagp.compare(clouds, both * unit, ["regular", "gwgp"]) for unit in (1, [1e9, 1e-9])
    )
    assert [row.label for row in first.ranking] == [row.label for row in second.ranking]
    regular = next(row for row in first.ranking if row.label == "regular")
    assert regular.crps[0] == pytest.approx(pwagp.compare(clouds, y, "regular").ranking[0].crps)


def test_folds_go_through_the_mapper_with_progress_and_the_memory_limit():
    def elsewhere(function, items):
        for item in items:
            with pwagp.running():  # as in a fresh process
                result = pickle.loads(pickle.dumps(function))(pickle.loads(pickle.dumps(item)))
            yield result

    progress = []
    with pwagp.running(progress.append, elsewhere, memory=1.5e5):
        comparison = pwagp.compare(*wave(150), ["regular", "frechet"], folds=3)
    assert_allclose(progress, np.arange(1, 7) / 6)
    assert [(row.label, bool(row.refused)) for row in comparison.ranking] == [
        ("frechet", False),
        ("regular", True),
    ]


def test_if_every_method_is_refused_there_is_no_best():
    comparison = pwagp.compare(*wave(), ["regular"], {"max_seconds": 1e-12})
    assert comparison.best is None
    assert "regular was refused" in comparison.warnings[0]


@pytest.mark.parametrize(
    ("arguments", "complaint"),
    [
        ({"methods": ["pwa", "regulr"]}, r"methods\[1\] is 'regulr'; did you mean 'regular'"),
        ({"methods": []}, "give a list"),
        ({"methods": 3}, "give a list"),
        ({"methods": ["pwa", "pwa"]}, "repeats"),
        ({"methods": [{"method": "pwa", "option": {}}]}, "did you mean 'options'"),
        ({"methods": [{"method": "pwa", "options": 1}]}, r"methods\[0\].options"),
        ({"methods": [{"method": "pwa", "options": {"p": 3}}]}, "options.p"),
        ({"methods": ["pwa", "regular"], "options": {"p": 1}}, "regular.*unknown key 'p'"),
        ({"options": [1]}, "give an object"),
        ({"folds": 1}, "2 or more"),
        ({"folds": 101}, "at most 100"),
        ({"level": 90}, "level"),
        ({"groups": [0] * 19 + [1]}, "would leave 1 training"),
    ],
)
def test_a_bad_comparison_is_refused_by_name(arguments, complaint):
    with pytest.raises(pwagp.InputError, match=complaint):
        pwagp.compare(*wave(), **{"methods": ["pwa"], **arguments})
