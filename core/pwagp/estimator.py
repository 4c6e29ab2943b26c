"""A scikit-learn regressor. It needs the `sklearn` extra, and `import pwagp` does not load it."""

from collections.abc import Mapping, Sequence
from typing import Any, Self

import numpy as np

from pwagp import checks
from pwagp.data.clouds import Clouds
from pwagp.data.parsing import by_name
from pwagp.errors import InputError
from pwagp.extras import require
from pwagp.model.answers.joint import check_size
from pwagp.model.model import fit
from pwagp.predictive.posterior import Posterior
from pwagp.predictive.results import by_output
from pwagp.types import Floats, Plain

try:
    from sklearn.base import BaseEstimator, MultiOutputMixin, RegressorMixin
    from sklearn.utils import check_array, check_random_state
    from sklearn.utils.validation import check_is_fitted, validate_data
except ImportError:
    require("sklearn", "sklearn", "The estimator")
    raise


class CloudRegressor(MultiOutputMixin, RegressorMixin, BaseEstimator):  # type: ignore[misc]
    """Gaussian-process regression on points, or on clouds of samples.

    X is a table of points, an (n, m, d) array, or a list of clouds in any form that `pwagp.fit`
    takes. Give samples as (m, d), since lists of one length are points. Every spread is that of a
    new measurement, noise included, as from scikit-learn's GP with a `WhiteKernel`.

    Args:
        method, options, features: As for `pwagp.fit`. A data frame's columns name its features.

    Attributes:
        model_: The `pwagp.Model`, which has the intervals, the flags and the warnings.
    """

    def __init__(
        self,
        method: str = "auto",
        options: Plain | None = None,
        features: Sequence[str] | None = None,
    ) -> None:
        self.method, self.options, self.features = method, options, features

    def fit(self, X: Any, y: Any, y_std: Any = None, groups: Any = None) -> Self:
        """`y_std` and `groups` are as for `pwagp.fit`. With several outputs, NaN is unmeasured."""
        if y is None:
            raise InputError("fit requires y to be passed, but the target y is None")
        y = check_array(y, ensure_2d=False, ensure_all_finite="allow-nan", input_name="y")
        self._takes_clouds = _holds_clouds(X)
        clouds = self._clouds(X, reset=True, ensure_min_samples=2)
        names = getattr(self, "feature_names_in_", None) if self.features is None else self.features
        self.model_ = fit(
            clouds, y, self.method, self.options, features=names, y_std=y_std, groups=groups
        )
        self.n_features_in_ = len(self.model_.features)
        return self

    def predict(self, X: Any, return_std: bool = False, return_cov: bool = False) -> Any:
        """The mean; and its std, or its covariance as (n, n), or (n, n, k) for k outputs."""
        if return_std and return_cov:
            raise InputError("return_std and return_cov are both set; ask for one")
        if return_cov:
            each = self._posteriors(X, draws=0)
            mean, cov = [p.observed.mean for p in each], [p.observed.covariance() for p in each]
            return self._stacked(mean), self._stacked(cov).swapaxes(1, -1)
        queries = self._queries(X)
        prediction = self.model_.predict(queries)
        return (prediction.mean, prediction.std) if return_std else prediction.mean

    def sample_y(self, X: Any, n_samples: int = 1, random_state: Any = 0) -> Floats:
        """Joint draws of new measurements: shaped like the mean, then by draw."""
        rng = np.random.default_rng(check_random_state(random_state).randint(2**31 - 1))
        each = self._posteriors(X, checks.count(n_samples, "n_samples"))
        return self._stacked([p.observed.samples(n_samples, rng) for p in each])

    def _posteriors(self, X: Any, draws: int) -> list[Posterior]:
        queries = self._queries(X)
        each = self.model_._fitted.posteriors(self.model_._fitted.read(queries))
        check_size(each, True, draws)
        return each

    def _stacked(self, values: list[Floats]) -> Floats:
        return np.asarray(by_output(values, self.model_._fitted.spec.rows))

    def _queries(self, X: Any) -> Any:
        check_is_fitted(self, "model_")
        return self._clouds(X, reset=False)

    def _clouds(self, X: Any, reset: bool, **more: Any) -> Any:
        if not (self._takes_clouds or _holds_clouds(X)):
            return Clouds.points(
                validate_data(self, X, reset=reset, dtype=float, copy=True, **more)
            )
        if reset:
            self.__dict__.pop("feature_names_in_", None)
        names = tuple(getattr(self, "feature_names_in_", ()))
        clouds = by_name(list(X) if getattr(X, "ndim", 0) == 1 else X, names)
        if isinstance(clouds, list) and clouds and hasattr(clouds[0], "columns"):
            validate_data(self, clouds[0], reset=reset, skip_check_array=True)
        return clouds


def _holds_clouds(X: Any) -> bool:
    """Whether it is anything but a table of numbers, or a faulty one that scikit-learn words."""
    if isinstance(X, Clouds) or getattr(X, "ndim", 0) == 3:
        return True
    if not (isinstance(X, list | tuple) or getattr(X, "ndim", 0) == 1):
        return False
    if any(isinstance(cloud, Mapping) for cloud in X):
        return True
    shapes = {np.shape(cloud) for cloud in X}
    return len(shapes) > 1 or any(len(shape) > 1 for shape in shapes)
