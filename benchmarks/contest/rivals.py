"""The strong things that a user could build instead."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from scipy import stats
from sklearn.gaussian_process import GaussianProcessRegressor, kernels
from sklearn.kernel_approximation import Nystroem
from sklearn.linear_model import RidgeCV
from sklearn.model_selection import GroupKFold, KFold, cross_val_predict
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from benchmarks.contest.tasks import PROBABILITIES, Split

MEANS, SPREADS, QUANTILES = 1, 2, 3


def summaries(split: Split, depth: int) -> list[np.ndarray]:
    """Of the training and of the test clouds: their means, then stds, then five quantiles."""

    def parts(cloud: Any) -> list[Any]:
        if isinstance(cloud, dict):
            return [cloud["mean"], cloud["std"]]
        quantiles = np.quantile(cloud, [0.05, 0.25, 0.5, 0.75, 0.95], axis=0)
        return [cloud.mean(axis=0), cloud.std(axis=0), quantiles.ravel()]

    return [
        np.array([np.concatenate(parts(cloud)[:depth]) for cloud in sample.clouds], float)
        for sample in (split.train, split.test)
    ]


def gp(split: Split, depth: int, kernel: Any, restarts: int) -> np.ndarray:
    x, queries = summaries(split, depth)
    start = np.full(x.shape[1], np.sqrt(x.shape[1]))
    whole = kernels.ConstantKernel() * kernel(start) + kernels.WhiteKernel(0.1)
    regressor = GaussianProcessRegressor(
        whole, normalize_y=True, n_restarts_optimizer=restarts, random_state=0
    )
    model = make_pipeline(StandardScaler(), regressor).fit(x, split.train.y)
    mean, std = model.predict(queries, return_std=True)
    return mean[:, None] + std[:, None] * stats.norm.ppf(PROBABILITIES)


def gp_on_logarithms(split: Split) -> np.ndarray:
    """It sits out a task whose output is not positive."""
    if split.train.y.min() <= 0:
        return np.full((len(split.test.y), len(PROBABILITIES)), np.inf)
    logs = replace(split, train=replace(split.train, y=np.log(split.train.y)))
    return np.exp(RIVALS["GP on spreads"](logs))


def embedding(split: Split) -> np.ndarray:
    """Ridge on each cloud's mean of 200 Nyström features. Leave-one-out errors pick the width."""
    rng = np.random.default_rng(0)

    def samples(cloud: Any) -> np.ndarray:
        if isinstance(cloud, dict):
            return rng.normal(cloud["mean"], cloud["std"], (200, len(cloud["mean"])))
        return cloud[:: 1 + len(cloud) // 2000]

    def embedded(features: Any, clouds: list[np.ndarray]) -> np.ndarray:
        return np.array([features.transform(cloud).mean(axis=0) for cloud in clouds])

    training, queries = (list(map(samples, part.clouds)) for part in (split.train, split.test))
    pooled, fits = np.vstack(training), []
    for gamma in np.array([0.125, 0.5, 2, 8, 32]) / pooled.shape[1]:
        nystrom = Nystroem(gamma=gamma, n_components=200, random_state=0)
        features = make_pipeline(StandardScaler(), nystrom).fit(pooled)
        model = RidgeCV(np.logspace(-8, 1, 19)).fit(embedded(features, training), split.train.y)
        fits.append((model, features))
    model, features = max(fits, key=lambda fit: fit[0].best_score_)
    errors = np.sqrt(-model.best_score_) * stats.norm.ppf(PROBABILITIES)
    return model.predict(embedded(features, queries))[:, None] + errors


def conformal(model: Any, split: Split) -> np.ndarray:
    """Its prediction, plus the quantiles of its cross-validated errors."""
    (x, queries), y, groups = summaries(split, QUANTILES), split.train.y, split.train.groups
    if len(set(groups or ())) < 3:
        folds = KFold(5, shuffle=True, random_state=0).split(x)
    else:
        folds = GroupKFold(min(5, len(set(groups)))).split(x, y, groups)
    errors = y - cross_val_predict(model, x, y, cv=list(folds))
    return model.fit(x, y).predict(queries)[:, None] + np.quantile(errors, PROBABILITIES)


def ridge(split: Split) -> np.ndarray:
    return conformal(make_pipeline(StandardScaler(), RidgeCV(np.logspace(-3, 4, 15))), split)


def lightgbm(split: Split) -> np.ndarray:
    from lightgbm import LGBMRegressor

    trees = {"n_estimators": 300, "learning_rate": 0.04, "num_leaves": 12, "min_child_samples": 5}
    sampling = {"subsample": 0.8, "subsample_freq": 1, "colsample_bytree": 0.5}
    return conformal(LGBMRegressor(**trees, **sampling, n_jobs=1, verbose=-1), split)


def forest(split: Split) -> np.ndarray:
    from quantile_forest import ExtraTreesQuantileRegressor

    x, queries = summaries(split, QUANTILES)
    model = ExtraTreesQuantileRegressor(
        200, min_samples_leaf=3, max_samples_leaf=None, max_features=0.6, random_state=0
    )
    return model.fit(x, split.train.y).predict(queries, quantiles=list(PROBABILITIES))


RIVALS = {
    "GP on means": partial(gp, depth=MEANS, kernel=kernels.RBF, restarts=1),
    "GP on spreads": partial(gp, depth=SPREADS, kernel=partial(kernels.Matern, nu=2.5), restarts=0),
    "GP on logarithms": gp_on_logarithms,
    "ridge": ridge,
    "embedding": embedding,
    "LightGBM": lightgbm,
    "forest": forest,
}
