"""Fits with `Custom` and `Latent` inefficiency, against the stock laws' fits of the same data."""

from functools import cache

import numpy as np
import pymc as pm
import pytest
from families import loo_errors, mostly_validated
from studies import fitted, long_table, panel_of, report_text

import bayes_sfa as sfa
from bayes_sfa.errors import ModelError, SFAWarning

# The chains are short, and the units few.
pytestmark = pytest.mark.filterwarnings(
    "ignore::bayes_sfa.errors.SFAWarning", "ignore:Estimated shape parameter"
)
law = sfa.inefficiency


@cache
def frame():
    rng, shape = np.random.default_rng(0), (24, 5)
    x, z = rng.normal(size=(2, *shape))
    u = np.exp(0.3 * z) * rng.gamma(1.5, 0.2, shape)
    return long_table(x=np.exp(x), z=z, y=np.exp(1 + 0.6 * x + rng.normal(0, 0.1, shape) - u)).drop(
        [3, 17, 40]
    )


def model_of(make, **options):
    """`make` gives the law from the design, a scale and a shape."""
    design = sfa.Design("log(y) ~ log(x)", panel_of(frame()), z="0 + z")
    with pm.Model(coords=design.coords) as model:
        beta = pm.Normal("beta", 0, 2, dims="term")
        u = make(design, pm.LogNormal("s", -1.5, 0.5), pm.LogNormal("k", 0.3, 0.3))
        sigma_v = pm.LogNormal("sigma_v", -2, 0.3)
        sfa.Frontier("y", design, mu=design.X @ beta, sigma_v=sigma_v, inefficiency=u, **options)
    return model


def varying(design, s):
    return s * pm.math.exp(design.matrix("z") @ pm.Normal("gamma", 0, 0.5, dims="z_term"))


EFFECT = {"effect": sfa.UnitEffect(sigma=0.05)}
TWINS = {
    "gamma": (
        lambda d, s, k: law.Gamma(sigma_u=s, shape=k),
        lambda d, s, k: law.Custom(pm.Gamma.dist(k, 1 / s)),
        {},
    ),
    "exponential, cost, effects": (
        lambda d, s, k: law.Exponential(s),
        lambda d, s, k: law.Custom(pm.Exponential.dist(1), scale=s),
        EFFECT | {"side": "cost"},
    ),
    "half-normal by row": (
        lambda d, s, k: law.HalfNormal(varying(d, s)),
        lambda d, s, k: law.Custom(pm.HalfNormal.dist(varying(d, s))),
        {},
    ),
    "persistent": (
        lambda d, s, k: law.Persistent(law.Exponential(s), eta=0.1),
        lambda d, s, k: law.Persistent(law.Custom(pm.Exponential.dist(scale=s)), eta=0.1),
        {},
    ),
    "latent, persistent": (
        lambda d, s, k: law.Persistent(law.HalfNormal(s)),
        lambda d, s, k: law.Latent(s * pm.HalfNormal("u", dims="unit")[d.unit]),
        {},
    ),
    "latent, by row": (
        lambda d, s, k: law.HalfNormal(s),
        lambda d, s, k: law.Latent(s * pm.HalfNormal("u", dims="row")),
        {},
    ),
}


def agree(a, b):
    """Two runs' means differ by sd × √(2 / ESS), and the ESS may be as low as 100."""
    assert np.sqrt((((a["mean"] - b["mean"]) / a["sd"]) ** 2).mean()) < 3 * np.sqrt(2 / 100)


@pytest.mark.parametrize("case", mostly_validated(TWINS, "gamma", "latent, persistent"))
def test_it_gives_the_stock_law_s_answers(case, tmp_path):
    *makers, options = TWINS[case]
    stock, own = (
        fitted(model_of(make, **options), 1000 if case == "latent, by row" else 400) for make in makers
    )
    assert "could not be made" not in " ".join(own.cautions)
    agree(stock.efficiency(), own.efficiency())
    agree(stock.elasticities(), own.elasticities())
    a, b = map(sfa.marginal_likelihood, (stock, own))
    assert a.log_value == pytest.approx(b.log_value, abs=4 * np.hypot(a.se, b.se))

    own.save(tmp_path / "fit.nc")
    np.testing.assert_allclose(sfa.load(tmp_path / "fit.nc").ranks(), own.ranks(), atol=1e-6)
    assert "as the author wrote it" in (text := report_text(own, tmp_path)) or "law that the author" in text
    assert "own frontier" not in text or "effect" in options

    newcomers = frame().query("id < 4").eval("id = id + 100")
    if case == "latent, by row":
        with pytest.raises(ModelError, match="u has a value for each fitted row"):
            own.efficiency(data=newcomers)
        with pytest.raises(ModelError, match="u has a value for each unit or row"):
            sfa.loo(own)
        return
    agree(stock.efficiency(data=newcomers), own.efficiency(data=newcomers))
    agree(stock.predict(newcomers), own.predict(newcomers))
    a, b = map(sfa.loo, (stock, own))
    is_reliable = np.maximum(a.pareto_k, b.pareto_k).to_numpy() < 0.5
    errors = (a.elpd_i - b.elpd_i).to_numpy() / np.hypot(loo_errors(a), loo_errors(b))
    assert is_reliable.sum() > 12
    assert np.sqrt((errors[is_reliable] ** 2).mean()) < 3  # those errors take the draws to be independent
    if case == "half-normal by row":
        agree(stock.marginal_effects(), own.marginal_effects())
    if "latent" in case:
        with pytest.raises(ModelError, match="Latent does not"):
            own.marginal_effects()
        with pytest.raises(ModelError, match="no maximum likelihood"):
            sfa.classical.maximum_likelihood(own.model)
    else:
        a, b = (sfa.classical.maximum_likelihood(fit.model).loglik for fit in (stock, own))
        assert a == pytest.approx(b, abs=1e-3)


@pytest.mark.validate
def test_a_law_with_no_mean_is_fitted_and_says_what_it_lacks():
    fit = fitted(model_of(lambda d, s, k: law.Custom(pm.HalfCauchy.dist(1), scale=varying(d, s))))
    assert "could not be made" not in " ".join(fit.cautions)
    assert fit.efficiency()["mean"].between(0, 1).all()
    with pytest.warns(SFAWarning, match=r"E\[u\] may be infinite"):
        assert fit.marginal_effects()["mean"].isna().all()


def test_a_latent_u_that_cannot_be_inefficiency_is_refused():
    with pytest.raises(ModelError, match=r"Latent's u has the shape \(24,\).*index it with \[design.unit\]"):
        model_of(lambda d, s, k: law.Latent(pm.HalfNormal("u", dims="unit")))
    with pytest.raises(ModelError, match=r"efficiency would exceed 1\. Make it positive"):
        fitted(
            model_of(lambda d, s, k: law.Latent(pm.Normal("u", 0, 0.1) * d.matrix("z")[:, 0])), 50
        ).efficiency()


@pytest.mark.parametrize("place", ["classes", "effect"])
def test_it_has_the_stock_law_s_density_inside_other_blocks(place):
    design = sfa.Design("log(y) ~ log(x)", panel_of(frame()))

    def log_density(make):
        with pm.Model(coords=design.coords) as model:
            mu = design.X @ pm.Normal("beta", [1, 0.6], dims="term")
            first, second = (make(pm.LogNormal(name, -1, 0.5)) for name in "ab")
            if place == "classes":
                u = law.Classes([first, second], log_odds=[0, 0.3])
                sfa.Frontier("y", design, mu=[mu, mu + 0.1], sigma_v=[0.1, 0.2], inefficiency=u)
            else:
                effect = sfa.UnitEffect(sigma=0.1, inefficiency=second)
                sfa.Frontier("y", design, mu=mu, sigma_v=0.1, inefficiency=first, effect=effect)
        return model.compile_logp(mode="FAST_COMPILE")(model.initial_point(random_seed=0))

    own = log_density(lambda s: law.Custom(pm.HalfNormal.dist(s)))
    assert own == pytest.approx(log_density(law.HalfNormal), abs=1e-6 * len(design.index))
