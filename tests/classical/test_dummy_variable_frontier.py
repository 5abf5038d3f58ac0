import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, stats

from bayes_sfa import classical, simulate
from bayes_sfa.classical.half_normal import fit_frontier
from bayes_sfa.data import datasets
from bayes_sfa.errors import IdentificationWarning
from bayes_sfa.formulas.design import build_design


def test_the_pooled_fit_matches_frontier_4_1():
    """The figures are from EG1.OUT, the example output of Coelli's FRONTIER 4.1."""
    design = build_design("log(output) ~ log(capital) + log(labour)", datasets.load("front41"))
    fit = fit_frontier(design.y, design.x.values, None, 1.0, [])
    variance = fit.values[3] ** 2 + fit.values[4] ** 2
    found = [*fit.values[:3], variance, fit.values[4] ** 2 / variance, fit.loglik, fit.efficiency().mean()]
    published = [0.56161963, 0.28110205, 0.53647981, 0.21700046, 0.7972073, -17.027229, 0.74056772]
    assert_allclose(found, published, atol=1e-5)


@pytest.mark.parametrize(("side", "sign"), [("production", 1), ("cost", -1)])
def test_it_agrees_with_a_general_optimiser_on_the_skew_normal(side, sign):
    data = simulate.static(units=4, periods=150, sigma_omega=1, gaps=0.2, side=side, seed=1)
    frame = data.panel.frame
    x, y = np.column_stack([np.eye(4)[frame["unit"] - 1], frame[["x1", "x2"]]]), frame["y"].to_numpy()

    def cost(p):
        return -stats.skewnorm.logpdf(y - x @ p[:6], -sign * p[7] / p[6], scale=np.hypot(*p[6:])).sum()

    best = optimize.minimize(cost, np.r_[2 + data.effect, 1, -1, 0.1, 0.3], method="SLSQP", tol=1e-12)
    steps, p = 1e-4 * np.eye(8), best.x
    hessian = [
        [cost(p + a + b) - cost(p + a - b) - cost(p - a + b) + cost(p - a - b) for a in steps] for b in steps
    ]
    result = classical.dummy_variable_frontier(data.formula, data.panel, side=side)
    assert result.collapsed is None
    assert_allclose(np.r_[result.effects, result.params], p, atol=1e-5)
    assert_allclose(result.loglik, -best.fun)
    assert_allclose(
        result.std_errors, np.sqrt(np.diag(np.linalg.inv(np.array(hessian) / 4e-8)))[4:], rtol=1e-3
    )
    u = np.linspace(0, 3, 30_001)
    weight = stats.norm.pdf(sign * (y - x @ p[:6])[0] + u, scale=p[6]) * stats.norm.pdf(u, scale=p[7])
    assert_allclose(
        result.efficiency.iloc[0], np.trapezoid(weight * np.exp(-u)) / np.trapezoid(weight), atol=1e-4
    )


def test_noise_collapses_in_a_short_panel():
    data = simulate.static(units=300, periods=4, sigma_omega=0.5, seed=1)
    with pytest.warns(IdentificationWarning, match="σ_v has collapsed") as caught:
        result = classical.dummy_variable_frontier(data.formula, data.panel)
    assert caught[0].filename == __file__
    assert result.collapsed == "sigma_v"
    assert result.std_errors.isna().all()
    assert "collapsed" in repr(result)
    assert (result.efficiency.groupby("unit").max() > 0.99).all()


def test_the_wrong_side_gives_the_within_estimates():
    data = simulate.static(units=30, periods=40, side="cost", seed=1)
    with pytest.warns(IdentificationWarning, match="σ_u has collapsed"):
        result = classical.dummy_variable_frontier(data.formula, data.panel)
    assert_allclose(result.params[:2], classical.within(data.formula, data.panel).params)
    assert_allclose(result.efficiency, 1, atol=1e-6)
