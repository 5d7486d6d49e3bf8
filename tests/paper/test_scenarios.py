import gpytorch
import numpy as np
import pytest
from scipy import stats

from lasbmpc_lite.paper import gaussian_process
from lasbmpc_lite.paper.days import one_day
from lasbmpc_lite.paper.scenarios import fit_periodic, paper_scenarios
from lasbmpc_lite.sites.profiles import load_profile

DAY = one_day(load_profile())


@pytest.fixture(scope="module")
def scenarios():
    return paper_scenarios(DAY)


def week_kernel(scale, lengthscale):
    hours = np.arange(672) / 4
    return scale**2 * np.exp(-2 * np.sin(np.pi * (hours[:, None] - hours) / 24) ** 2 / lengthscale**2)


def week_likelihood(fit, scale, lengthscale, noise):
    covariance = week_kernel(scale, lengthscale) + noise**2 * np.eye(672)
    root = stats.Covariance.from_cholesky(np.linalg.cholesky(covariance))
    return stats.multivariate_normal.logpdf(fit.days_kw.ravel(), np.full(672, fit.constant_kw), root)


@pytest.mark.parametrize("signal", ["load_kw", "pv_kw"])
def test_the_reduced_fit_is_the_gp_on_all_672_readings(scenarios, signal):
    fit = scenarios.fits[signal]
    K = week_kernel(fit.scale_kw, fit.lengthscale)
    gain = np.linalg.solve(K + fit.noise_kw**2 * np.eye(672), K).T
    mean = fit.constant_kw + gain @ (fit.days_kw.ravel() - fit.constant_kw)
    np.testing.assert_allclose(np.tile(fit.mean_kw, 7), mean, atol=1e-6)
    np.testing.assert_allclose(np.tile(fit.covariance, (7, 7)), K - gain @ K, atol=1e-6)

    best = np.array([fit.scale_kw, fit.lengthscale, fit.noise_kw])
    near = [best * (1 + sign * 0.03 * axis) for axis in np.eye(3) for sign in (-1, 1)]
    far = [(fit.scale_kw, lengthscale, noise) for lengthscale in (0.03, 0.12, 0.5, 2) for noise in (1, 3)]
    assert week_likelihood(fit, *best) > max(week_likelihood(fit, *other) for other in near + far)


@pytest.mark.parametrize("date", ["2016-05-02", "2016-05-08", "2016-06-12", "2016-06-20"])
def test_other_days_are_fitted_to_within_their_noise(date):
    day = one_day(load_profile(), date)
    for signal, fit in paper_scenarios(day, count=1).fits.items():
        assert fit.noise_kw == pytest.approx(1, abs=0.2)
        assert np.sqrt(np.mean((fit.mean_kw - day[signal]) ** 2)) < 0.7


@pytest.mark.parametrize("predictive", [False, True])
def test_samples_are_joint_draws_from_the_posterior(scenarios, predictive):
    fit = scenarios.fits["pv_kw"]
    samples = fit.sample(20_000, 2, np.random.default_rng(0), predictive)
    expected = np.tile(fit.covariance, (2, 2)) + predictive * fit.noise_kw**2 * np.eye(192)
    np.testing.assert_allclose(np.cov(samples.T), expected, atol=0.05 * expected.max())
    np.testing.assert_allclose(samples.mean(axis=0), np.tile(fit.mean_kw, 2), atol=0.05)


def test_the_seed_decides_the_clipped_week(scenarios):
    assert scenarios.load_kw.shape == scenarios.pv_kw.shape == (1000, 672)
    assert scenarios.pv_kw.min() == 0
    np.testing.assert_array_equal(paper_scenarios(DAY).pv_kw, scenarios.pv_kw)
    assert not np.array_equal(paper_scenarios(DAY, seed=1).pv_kw, scenarios.pv_kw)


def test_a_site_without_pv_gets_none():
    assert not paper_scenarios(DAY.assign(pv_kw=0.0), count=5).pv_kw.any()


def test_a_window_cuts_different_trajectories_and_wraps_round(scenarios):
    window = scenarios.window(670, 1000, 4, np.random.default_rng(0))
    expected = (scenarios.load_kw - scenarios.pv_kw)[:, [670, 671, 0, 1]]
    assert sorted(window.tolist()) == sorted(expected.tolist())


def test_bad_arguments_are_named(scenarios):
    for name, arguments in {"t": (-1, 1, 1), "S": (0, 1001, 1), "N": (0, 1, 673)}.items():
        with pytest.raises(ValueError, match=f"^{name} must"):
            scenarios.window(*arguments, np.random.default_rng(0))
    with pytest.raises(ValueError, match="96 rows"):
        paper_scenarios(DAY[:48])
    with pytest.raises(ValueError, match="count"):
        paper_scenarios(DAY, count=10**9)
    with pytest.raises(ValueError, match="R >= 2"):
        fit_periodic(np.ones((1, 96)))


def test_gpytorch_and_the_shortcut_give_the_same_gp(scenarios):
    by_gpytorch = paper_scenarios(DAY, kernel=gaussian_process.daily_kernel())
    for signal, short in scenarios.fits.items():
        mean, covariance = by_gpytorch.fits[signal].posterior(np.arange(672) / 4)
        np.testing.assert_allclose(mean, np.tile(short.mean_kw, 7), atol=1e-3)
        np.testing.assert_allclose(covariance, np.tile(short.covariance, (7, 7)), atol=1e-4)
        assert by_gpytorch.fits[signal].noise_kw == pytest.approx(short.noise_kw, rel=1e-4)
        ours, theirs = getattr(by_gpytorch, signal), getattr(scenarios, signal)
        assert ours.std(axis=0).mean() == pytest.approx(theirs.std(axis=0).mean(), rel=0.01)


@pytest.mark.parametrize("unit", [1e-3, 1e3])
def test_any_kernel_is_fitted_in_any_unit_and_is_left_as_it_was(unit):
    hours = np.arange(48.0)
    wave = 5 + np.sin(hours / 3)  # it has no period of a day
    readings = unit * (wave + np.random.default_rng(0).normal(0, 0.05, 48))
    kernel = gpytorch.kernels.ScaleKernel(gpytorch.kernels.RBFKernel())
    before = kernel.base_kernel.lengthscale.item()
    fit = gaussian_process.fit(readings.reshape(2, 24), kernel)
    assert np.std(fit.posterior(hours)[0] / unit - wave) < 0.03  # the noise is 0.05
    assert fit.noise_kw / unit == pytest.approx(0.05, rel=0.3)
    assert kernel.base_kernel.lengthscale.item() == before


def test_what_is_no_kernel_is_refused():
    with pytest.raises(ValueError, match="GPyTorch kernel"):
        paper_scenarios(DAY, kernel="periodic")
