"""`Model.suggest` finds optima that are known in closed form, and keeps to its limits."""

import contextlib
from dataclasses import replace

import numpy as np
import pytest
from scipy import linalg, optimize, stats
from sklearn.gaussian_process.kernels import RBF

import pwagp
from pwagp.data.training import TrainingSet
from pwagp.methods import response
from pwagp.methods.response.likelihood import Objective

GRID = np.linspace(0, 1, 30)[:, None]


def peaks(x):
    """The higher peak is at 0.75. Under a jitter of 0.08 the one at 0.25 is, with 0.64."""
    return np.exp(-((x[..., 0] - 0.75) ** 2) / 2 / 0.04**2) + 0.8 * np.exp(
        -((x[..., 0] - 0.25) ** 2) / 2 / (0.08 * 4 / 3) ** 2
    )


def bowl(x):
    return ((x - [0.7, 0.4]) ** 2).sum(axis=-1)


def shots(settings, std, seed=0, count=5):
    settings = np.asarray(settings, dtype=float)
    wobble = np.random.default_rng(seed).normal(size=(len(settings), count, settings.shape[1]))
    return settings[:, None] + np.multiply(std, wobble)


def fit(clouds, y, options=None, **names):
    return pwagp.fit(clouds, y, "regular", options, **names)


@pytest.fixture(scope="module")
def limited():
    """The bowl, and a loss that is x0."""
    clouds = shots(stats.qmc.Halton(2, seed=0).random(25), 0.02)
    y = np.column_stack([bowl(clouds).mean(1), clouds[..., 0].mean(1)])
    return fit(clouds, y, outputs=["size", "loss"])


@pytest.fixture(scope="module")
def data():
    clouds = shots(stats.qmc.Halton(2, seed=0).random(12), 0.1, count=3)
    y = np.sin(4 * clouds).sum(axis=2).mean(axis=1)
    y = (y - y.mean()) / y.std()
    return TrainingSet(
        pwagp.as_clouds(clouds), y, np.full(12, 1e-3), np.arange(12) // 2, ("a", "b")
    )


def test_the_posterior_over_jitter_is_that_of_quadrature_on_scikit_learns_kernel(data):
    fitted = response.condition(response.fit(data, {"shots": 3}).parameters, data, {})
    ours, (offsets, _, white) = fitted.response.kernel, fitted.noise.factors
    kernel = ours.variances[0] * RBF(ours.lengths) + ours.variances[1] * RBF(ours.lengths / 3) + 1
    means = np.array([[0.3, 0.6], [0.4, 0.5]])
    covs = np.array([[[4, 2], [2, 3]], [[1, 0], [0, 5]]]) * 1e-3
    nodes, weights = np.polynomial.hermite_e.hermegauss(16)
    normals = np.reshape(np.meshgrid(nodes, nodes), (2, -1)).T
    points = [data.inputs.samples, *(means[:, None] + normals @ np.linalg.cholesky(covs).mT)]
    masses = [np.full(3, 1 / 3)] * 12 + [np.outer(weights, weights).ravel() / 2 / np.pi] * 2
    averaging = linalg.block_diag(*masses)
    prior = averaging @ kernel(np.vstack(points)) @ averaging.T
    noise = (white + 1e-3) * np.eye(12) + offsets * np.kron(np.eye(6), np.ones((2, 2)))
    outputs = prior[:12, :12] + noise
    gain = np.linalg.solve(outputs, prior[:12, 12:]).T
    cov = prior[12:, 12:] - gain @ prior[:12, 12:]

    gaussians, at = replace(pwagp.Clouds.points(means), stated_cov=covs), fitted.response.at
    found = at(gaussians, slopes=True)
    np.testing.assert_allclose(found.mean, gain @ data.y, 1e-6)
    np.testing.assert_allclose(found.variance, cov.diagonal(), 1e-6)
    np.testing.assert_allclose(
        fitted.response.covariance(found, at(gaussians.take([0]))), cov[0], 1e-6
    )
    moved = [at(gaussians.shifted(shift)).mean - found.mean for shift in 1e-7 * np.eye(2)]
    np.testing.assert_allclose(found.slopes, 1e7 * np.transpose(moved), 1e-4)
    without_first_group = outputs[:2, 2:] @ np.linalg.solve(outputs[2:, 2:], data.y[2:])
    np.testing.assert_allclose(fitted.held_out().mean[:2], without_first_group, 1e-6)


def test_the_likelihoods_gradient_is_its_finite_difference(data):
    cost = Objective(data, np.arange(2), np.array([data.y**2, np.ones(12)]), False, []).cost
    logs = np.log([0.3, 0.5, 1.2, 0.3, 0.15, 0.1, 0.2])
    np.testing.assert_allclose(
        cost(logs)[1], optimize.approx_fprime(logs, lambda at: cost(at)[0]), 1e-4, 1e-6
    )


@pytest.mark.parametrize("count", [5, 400])
def test_the_jitter_of_the_clouds_makes_the_broad_peak_the_best(count):
    clouds = shots(GRID, 0.08, count=count)
    best = fit(clouds, peaks(clouds).mean(axis=1)).suggest("max").best
    assert best.point == pytest.approx([0.25], abs=0.015)
    assert best.mean == pytest.approx(0.64, abs=0.02)


@pytest.mark.parametrize(
    ("jitter", "point", "value"),
    [
        (None, 0.75, 1),
        ({"std": 0.08}, 0.25, 0.64),
        ({"cov": 0.08**2}, 0.25, 0.64),
        ({"rel_std": 0.1}, 0.247, 0.779),
    ],
)
def test_exact_inputs_give_the_best_for_the_stated_jitter(jitter, point, value):
    best = fit(GRID, peaks(GRID)).suggest("max", jitter=jitter).best
    assert [*best.point, best.mean] == pytest.approx([point, value], abs=0.01)


def test_a_loop_from_three_clouds_ends_at_the_bowls_bottom_in_any_unit():
    def measure(settings, seed):
        clouds = shots(settings, 3e-5, seed)
        return clouds, 1e-12 * bowl((clouds - 50) * 1e3).mean(axis=1)

    model = fit(*measure(50 + 1e-3 * np.array([[0.1, 0.1], [0.3, 0.9], [0.2, 0.5]]), 0))
    for step in range(12):
        found = model.suggest("min", bounds=[[50, 50.001]] * 2, jitter={"std": 3e-5}, level=0.99)
        model = model.append(*measure(found.points, step + 1), refit=False)
    assert (found.best.point - 50) * 1e3 == pytest.approx([0.7, 0.4], abs=0.02)
    assert found.best.lower < 1e-12 * 2 * 0.03**2 < found.best.upper


def test_bounds_far_wider_than_the_data_do_not_hide_their_optimum():
    best = fit(GRID, peaks(GRID)).suggest("max", bounds=[-500, 500], jitter={"std": 0.08}).best
    assert best.point == pytest.approx([0.25], abs=0.01)


def test_a_batch_is_spread_out_and_the_same_for_the_same_seed(limited):
    first, again = (limited.suggest("min", output="size", n=4, seed=7) for _ in range(2))
    assert first.to_dict() == again.to_dict()
    assert first.points.shape == (4, 2)
    assert (
        min(np.linalg.norm(a - b) for i, a in enumerate(first.points) for b in first.points[:i])
        > 5e-3
    )


def test_a_value_is_hit_or_said_to_be_out_of_reach(limited):
    hit, missed = (limited.suggest(goal, output="loss") for goal in (0.3, 1e30))
    assert (hit.best.point[0], hit.warnings) == (pytest.approx(0.3, abs=0.005), ())
    assert missed.best.point[0] > 0.9
    assert "no setting is yet known to give 1e+30" in missed.warnings[0]


def test_exploring_goes_to_the_gap():
    x = GRID[np.abs(GRID[:, 0] - 0.6) > 0.2]
    assert fit(x, np.sin(12 * x[:, 0])).suggest("explore").points[0] == pytest.approx(
        [0.6], abs=0.1
    )


@pytest.mark.parametrize("safety", [0.8, 0.99])
def test_a_constraint_is_kept_with_the_chance_asked_for(limited, safety):
    arguments = {"constraints": [{"output": "loss", "below": 0.5}], "jitter": {"std": 0.05}}
    found = limited.suggest("min", safety=safety, n=3, **arguments)
    chances = stats.norm.cdf(0.5, [*found.points[:, 0], found.best.point[0]], 0.05 / 5**0.5)
    assert chances.min() >= safety
    assert found.best.point == pytest.approx([0.45, 0.4], abs=0.04)


def test_a_few_safe_clouds_do_not_make_far_settings_safe():
    clouds = shots([[0.1, 0.1], [0.12, 0.14], [0.14, 0.1]], 0.005)
    model = fit(clouds, np.column_stack([bowl(clouds).mean(axis=1), [0.01, 0.011, 0.01]]))
    found = model.suggest("min", bounds=[[0, 1]] * 2, constraints={"output": "y1", "below": 1})
    assert np.abs(found.points - 0.12).max() < 0.15


def test_a_loss_that_is_nearly_always_zero_does_not_make_far_settings_safe():
    x = np.append(np.linspace(0.02, 0.3, 200), np.linspace(0, 0.015, 8))
    model = fit(x, np.column_stack([x, np.maximum(0.02 - x, 0)]), {"bounds": [0, None]})
    found = model.suggest("max", bounds=[0, 5], constraints={"output": "y1", "below": 0.1})
    assert max(found.best.point, found.points[0]) < 1.25


def test_with_no_safe_setting_in_reach_nothing_is_proposed(limited):
    with pytest.raises(pwagp.InputError, match="no safe setting is known within bounds"):
        limited.suggest("min", constraints={"output": "loss", "below": -1})
    with pytest.raises(pwagp.InputError, match="no safe setting is known within max_step"):
        limited.suggest(
            "min", constraints={"output": "loss", "below": 0.5}, start=[0.8, 0.5], max_step=0.1
        )


def test_steps_are_limited_and_fixed_inputs_stay(limited):
    found = limited.suggest("min", output="size", start=[0.2, 0.8], max_step=[0.05, 0], n=2)
    assert (np.abs(found.points - [0.2, 0.8]) <= [0.05, 0]).all()
    assert found.points[0, 0] == pytest.approx(0.25, abs=0.005)
    assert found.best.point == pytest.approx([0.7, 0.8], abs=0.02)
    assert "over max_step" in found.warnings[0]
    fixed = limited.suggest("min", output="size", bounds=[[0.3, 0.3], [0.6, 0.6]])
    assert fixed.points.tolist() == [[0.3, 0.6]]
    assert fixed.best.mean == pytest.approx(0.2, abs=0.01)


def test_a_phase_is_tuned_across_its_seam():
    clouds = shots(np.arange(15, 360, 30)[:, None], 8) % 360
    y = np.cos(np.radians(clouds[..., 0] - 3)).mean(axis=1)
    found = fit(clouds, y, {"periodic": {"x0": 360}}).suggest("max", start=350, max_step=20)
    assert found.best.point == pytest.approx([3], abs=1)
    assert abs((found.points[0, 0] - 350 + 180) % 360 - 180) <= 20
    assert found.warnings == ()


def test_a_category_is_chosen_among_its_levels():
    x = np.column_stack([GRID, np.resize([2, 5, 9], 30)])
    y = (x[:, 0] - 0.4) ** 2 + 0.3 * (x[:, 1] != 5)
    model = fit(x[:, None], y, {"categorical": ["x1"]})
    found = model.suggest("min", jitter={"std": 0.01}, n=3)
    assert found.best.point == pytest.approx([0.4, 5], abs=0.02)
    assert set(found.points[:, 1]) <= {2, 5, 9}
    assert model.suggest("min", start=[0.4, 9], max_step=[1, 0]).points[0, 1] == 9


def test_ordered_data_are_tuned_to_where_the_optimum_has_drifted():
    x = np.random.default_rng(0).uniform(size=(50, 1))
    y = (x[:, 0] - np.linspace(0.2, 0.8, 50)) ** 2
    assert fit(x, y, {"ordered": True}).suggest("min").best.point == pytest.approx([0.8], abs=0.05)


def test_gaussian_clouds_gaps_and_more_clouds_than_are_used_all_serve():
    x = np.linspace(0, 1, 1200)
    y = np.column_stack([(x - 0.3) ** 2 + 0.05**2, x])
    y[::2, 0] = np.nan
    clouds = [{"mean": mean, "std": 0.05} for mean in x]
    model = fit(clouds, [[None if v != v else v for v in row] for row in y.tolist()])
    found = model.suggest("min", output="y0", jitter={"std": 0.1})
    assert [*found.best.point, found.best.mean] == pytest.approx([0.3, 0.01], abs=0.002)
    assert "rests on 400 of" in found.warnings[0]


def test_outputs_that_never_change_still_give_a_setting():
    best = fit([[0.0], [1.0]], [3, 3]).suggest("min").best
    assert best.lower < 3 < best.upper


def noisy(kind, rng, n=100):
    """A loss whose expectation is 1 + x², and a gain that rises with x."""
    x = rng.uniform(-1, 1, n)
    noise = {
        "skewed": rng.exponential(size=n),
        "lost": (rng.random(n) < 0.7) * rng.normal(1, 0.1, n) / 0.7,
        "false": rng.normal(1, 0.05, n) - 4 * (np.arange(n) == 0),
        "false and high": rng.normal(1, 0.05, n) + 4 * (np.arange(n) == 0),
    }
    return x, np.column_stack([(1 + x**2) * noise[kind], x + rng.normal(0, 0.01, n)])


@pytest.mark.parametrize(
    ("kind", "options", "limit", "chance"),
    [
        ("skewed", {"transform": ["log", "none"]}, 4.5, stats.expon.cdf),
        (
            "lost",
            {"bounds": [[0, None], None]},
            2.3,
            lambda r: 0.3 + 0.7 * stats.norm.cdf(0.7 * r, 1, 0.1),
        ),
        ("false", {}, 1.5, stats.norm(1, 0.05).cdf),
        ("false and high", {}, 1.5, stats.norm(1, 0.05).cdf),
    ],
)
def test_best_and_safety_hold_whatever_the_noise(kind, options, limit, chance):
    held, safety = [], []
    for rng in map(np.random.default_rng, range(12)):
        model = fit(*noisy(kind, rng), options, outputs=["loss", "gain"])
        best = model.suggest("min", output="loss").best
        held.append(best.lower <= 1 + best.point[0] ** 2 <= best.upper)
        with contextlib.suppress(pwagp.InputError):
            best = model.suggest("max", constraints={"output": "loss", "below": limit}).best
            safety.append(chance(limit / (1 + best.point[0] ** 2)))
    assert np.sum(held) >= 7
    assert len(safety) >= 8
    assert 0.91 < np.mean(safety) < 0.995


def test_two_readings_that_agree_on_a_narrow_peak_are_believed():
    x = np.append(GRID, 0.49)
    y = (
        np.exp(-(((x - 0.486) / 0.01) ** 2))
        - 0.1 * x
        + np.random.default_rng(0).normal(0, 0.01, 31)
    )
    assert fit(x, y).suggest("max").best.point == pytest.approx([0.486], abs=0.02)


def test_one_reading_past_a_limit_is_never_approached_again():
    x = np.append(np.linspace(0, 0.5, 30), 0.56)
    loss = np.where(x > 0.53, 5, 0.2 * x) + np.random.default_rng(0).normal(0, 0.01, 31)
    found = fit(x, np.column_stack([x, loss])).suggest(
        "max", constraints={"output": "y1", "below": 1}
    )
    assert 0.45 < found.best.point[0] <= 0.53
    assert found.points[0, 0] <= 0.53


@pytest.mark.parametrize("seed", range(6))
def test_a_limit_on_an_exact_output_is_approached_and_not_refused(seed):
    x = np.random.default_rng(seed).uniform(0, 1, 60)
    assert 0 < fit(x, np.sin(5 * x)).suggest("min", constraints={"above": 0}).best.mean < 0.01


def test_a_few_rough_readings_do_not_make_every_setting_unsafe():
    rng, x = np.random.default_rng(0), np.linspace(0, 1, 60)
    errors = np.where(np.arange(60) % 10, 0.1, 3)
    model = fit(x, np.sin(5 * x) + rng.normal(0, errors), y_std=errors)
    best = model.suggest("min", constraints={"above": 0}).best
    assert np.sin(5 * best.point[0]) == pytest.approx(0.1645, abs=0.12)


def test_after_a_change_of_regime_no_setting_is_called_safe_and_best_has_a_warning():
    rng = np.random.default_rng(0)

    def measure(n, jump):
        x = rng.uniform(-1, 1, (n, 2))
        y = np.column_stack([x[:, 0] - 0.3 * x[:, 1] ** 2, x @ [1, 0.2] + jump])
        return x[:, None], y + rng.normal(0, [0.02, 0.05], (n, 2))

    model = pwagp.fit(*measure(120, 0), outputs=["gain", "loss"]).append(*measure(10, 0.6))
    with pytest.raises(pwagp.InputError, match="latest values of 'loss' do not fit"):
        model.suggest("max", constraints=[{"output": "loss", "below": 0.5}])
    assert "best may be wrong" in model.suggest("min", output="loss").warnings[0]
    assert model.suggest("max", output="gain").warnings == ()


def test_a_recalibration_to_more_noise_moves_the_safe_setting_back():
    rng, x = np.random.default_rng(0), np.linspace(0, 1, 200)
    model = fit(x, np.column_stack([x, x]) + rng.normal(0, 0.02, (200, 2)))
    model = model.recalibrate(x, np.column_stack([x, x]) + rng.normal(0, 0.1, (200, 2)))
    best = model.suggest("max", constraints={"output": "y1", "below": 0.7}).best
    assert stats.norm.cdf(0.7, best.point[0], 0.1) == pytest.approx(0.95, abs=0.04)


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({"goal": "least"}, "goal is 'least'"),
        ({"goal": True}, "goal is true"),
        ({"output": None}, "output is missing; give one of size, loss"),
        ({"bounds": [[0, 1]]}, "give 2 pair"),
        ({"bounds": [[0, 1], [1, 0]]}, r"bounds\[1\] runs backwards"),
        ({"jitter": 0.1}, "give one of std, rel_std and cov"),
        ({"jitter": {"std": -1}}, "jitter.std is -1"),
        ({"jitter": {"std": 1e90}}, "jitter"),
        ({"bounds": [[-1e99, 1e99], [0, 1]]}, "bounds"),
        ({"constraints": [{"output": "loss"}]}, "has no limit"),
        ({"constraints": [{"output": "los", "below": 1}]}, "did you mean 'loss'"),
        ({"constraints": [{"output": "loss", "below": 1, "above": 2}]}, "nothing is above 2"),
        ({"start": [0.5]}, "start has 1 entries"),
        ({"start": [3, 0.5], "max_step": 0.1}, "over max_step from its bounds"),
        ({"n": 101}, "at most 100"),
        ({"safety": 1}, "safety is 1"),
    ],
)
def test_an_argument_that_cannot_be_met_is_named(limited, arguments, words):
    with pytest.raises(pwagp.InputError, match=words):
        limited.suggest(**{"goal": "min", "output": "size"} | arguments)
