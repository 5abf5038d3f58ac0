"""Evidence comes only from a normalised density, and a potential is prior or likelihood as it says."""

from functools import cache

import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt
import pytest
import xarray as xr
from families import mostly_validated
from scipy import stats
from scipy.special import logsumexp
from studies import fitted, with_warnings

import bayes_sfa as sfa
from bayes_sfa.errors import ModelError, PriorError
from bayes_sfa.graph.normalised import missing_constant

N, T, FORMULA = 30, 6, "y ~ x"
RING = np.roll(np.eye(N), 1, 0) + np.roll(np.eye(N), -1, 0)
SMALL_RING = np.roll(np.eye(4), 1, 0) + np.roll(np.eye(4), -1, 0)
COV = np.array([[1.0, 0.3], [0.3, 0.5]])
ORDERED = pm.distributions.transforms.ordered


def normal():
    return pm.Normal.dist(0, 1)


# The arguments of each continuous distribution that PyMC exports. Those of a function are made afresh.
NORMALISED = {
    "AR": lambda: {"rho": [0.5], "sigma": 1, "init_dist": normal(), "steps": 2},
    "AsymmetricLaplace": {"kappa": 1.5, "mu": 0, "b": 1},
    "Beta": {"alpha": 2, "beta": 3},
    "CAR": {"mu": np.zeros(4), "W": SMALL_RING, "alpha": 0.5, "tau": 2.0},
    "Cauchy": {"alpha": 0, "beta": 1},
    "ChiSquared": {"nu": 3},
    "Dirichlet": {"a": [2, 3, 4]},
    "EulerMaruyama": lambda: {
        "dt": 0.5,
        "sde_fn": lambda x, a: (-a * x, 1.0),
        "sde_pars": (0.5,),
        "init_dist": normal(),
        "steps": 2,
    },
    "ExGaussian": {"mu": 0, "sigma": 1, "nu": 1},
    "Exponential": {"lam": 2},
    "GARCH11": {"omega": 0.5, "alpha_1": 0.2, "beta_1": 0.3, "initial_vol": 1.0, "steps": 2},
    "Gamma": {"alpha": 2, "beta": 3},
    "GaussianRandomWalk": lambda: {"mu": 0, "sigma": 1, "init_dist": normal(), "steps": 2},
    "Gumbel": {"mu": 0, "beta": 2},
    "HalfCauchy": {"beta": 2},
    "HalfNormal": {"sigma": 2},
    "HalfStudentT": {"nu": 4, "sigma": 2},
    "InverseGamma": {"alpha": 3, "beta": 2},
    "KroneckerNormal": {"mu": np.zeros(4), "covs": [COV, COV]},
    "Kumaraswamy": {"a": 2, "b": 3},
    "Laplace": {"mu": 0, "b": 2},
    "LogNormal": {"mu": 0, "sigma": 0.5},
    "Logistic": {"mu": 0, "s": 2},
    "LogitNormal": {"mu": 0, "sigma": 0.7},
    "Lognormal": {"mu": 0, "sigma": 0.5},
    "MatrixNormal": {"mu": np.zeros((2, 2)), "rowcov": COV, "colcov": COV},
    "Mixture": lambda: {"w": [0.3, 0.7], "comp_dists": [normal(), pm.Laplace.dist(1, 1)]},
    "Moyal": {"mu": 0, "sigma": 2},
    "MvGaussianRandomWalk": lambda: {
        "mu": np.zeros(2),
        "cov": COV,
        "init_dist": pm.MvNormal.dist(np.zeros(2), COV),
        "steps": 1,
    },
    "MvNormal": {"mu": np.zeros(2), "cov": COV},
    "MvStudentT": {"nu": 6, "mu": np.zeros(2), "scale": COV},
    "MvStudentTRandomWalk": lambda: {
        "nu": 8,
        "mu": np.zeros(2),
        "scale": COV,
        "init_dist": pm.MvNormal.dist(np.zeros(2), COV),
        "steps": 1,
    },
    "Normal": {"mu": 1, "sigma": 2},
    "NormalMixture": {"w": [0.3, 0.7], "mu": [0, 1], "sigma": [1, 2]},
    "Pareto": {"alpha": 3, "m": 2},
    "RandomWalk": lambda: {"init_dist": normal(), "innovation_dist": pm.Laplace.dist(0, 1), "steps": 2},
    "Rice": {"nu": 1, "sigma": 2},
    "SkewNormal": {"mu": 0, "sigma": 2, "alpha": 3},
    "SkewStudentT": {"a": 3, "b": 5, "mu": 0, "sigma": 2},
    "StickBreakingWeights": {"alpha": 2.0, "K": 2},
    "StudentT": {"nu": 4, "mu": 0, "sigma": 2},
    "Triangular": {"lower": 0, "c": 1, "upper": 3},
    "Truncated": lambda: {"dist": pm.Laplace.dist(0, 1), "lower": -0.5, "upper": 2},
    "TruncatedNormal": {"mu": 0, "sigma": 1, "lower": 0.5},
    "Uniform": {"lower": -1, "upper": 3},
    "Wald": {"mu": 1, "lam": 2},
    "Weibull": {"alpha": 2, "beta": 3},
    "ZeroSumNormal": {"sigma": 2, "shape": 3},
}
REFUSED = {
    "Censored": lambda: {"dist": normal(), "lower": -1, "upper": 1},
    "CustomDist": {"logp": lambda value: -(value**2)},
    "Flat": {},
    "HalfFlat": {},
    "HurdleGamma": {"psi": 0.5, "alpha": 2, "beta": 1},
    "HurdleLogNormal": {"psi": 0.5, "mu": 0, "sigma": 1},
    "ICAR": {"W": SMALL_RING},
    "Interpolated": {"x_points": np.linspace(0, 1, 5), "pdf_points": np.ones(5)},
    "LKJCholeskyCov": lambda: {"n": 2, "eta": 2, "sd_dist": pm.Exponential.dist(1, shape=2)},
    "LKJCorr": {"n": 3, "eta": 2},
    "VonMises": {"mu": 0, "kappa": 1},
    "Wishart": {"nu": 4, "V": COV},
}
# No variable can be made of these, or not without a further package.
NOT_VARIABLES = {
    "Continuous",
    "DensityDist",  # a deprecated name of CustomDist
    "Discrete",
    "Distribution",
    "SymbolicRandomVariable",
    "PolyaGamma",
    "Simulator",
    "WishartBartlett",
}
DISCRETE = {
    "Bernoulli", "BetaBinomial", "Binomial", "Categorical", "DiracDelta", "DirichletMultinomial",
    "DiscreteUniform", "DiscreteWeibull", "Geometric", "HurdleNegativeBinomial", "HurdlePoisson",
    "HyperGeometric", "Multinomial", "NegativeBinomial", "OrderedLogistic", "OrderedMultinomial",
    "OrderedProbit", "Poisson", "ZeroInflatedBinomial", "ZeroInflatedNegativeBinomial", "ZeroInflatedPoisson",
}  # fmt: skip


@cache
def frame():
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"id": np.repeat(np.arange(N), T), "t": np.tile(np.arange(T), N)})
    data["x"], data["z"] = rng.normal(size=(2, N * T))
    data["y"] = 1 + 0.5 * data["x"] + 0.08 * rng.normal(size=N * T) - 0.3 * abs(rng.normal(size=N * T))
    return data


def pooled():
    return sfa.models.pooled(FORMULA, sfa.Panel(frame(), "id", "t"))


@cache
def plain_fit():
    return fitted(pooled(), 1000)


def add(name, arguments):
    return getattr(pm, name)("unused", **(arguments() if callable(arguments) else arguments))


def gain_from(model, values):
    """An unused variable's posterior is its prior, so its draws can stand beside the plain fit's."""
    posterior = plain_fit().idata["posterior"].to_dataset()
    posterior.attrs = {}
    values = values.reshape(2, 1000, *values.shape[1:])
    posterior["unused"] = ("chain", "draw", *(f"unused_dim_{k}" for k in range(values.ndim - 2))), values
    changed = sfa.Fit(model, xr.DataTree.from_dict({"posterior": posterior}))
    found = [with_warnings(lambda own=own: sfa.marginal_likelihood(own))[0] for own in (changed, plain_fit())]
    return found[0].log_value - found[1].log_value, np.hypot(found[0].se, found[1].se)


def test_every_distribution_that_pymc_exports_has_a_case():
    exported = {name for name in pm.distributions.__all__ if name[0].isupper()}
    assert exported - NOT_VARIABLES - DISCRETE == set(NORMALISED) | set(REFUSED)


@pytest.mark.filterwarnings("ignore:Support point not defined")
@pytest.mark.parametrize("name", mostly_validated(NORMALISED, "CAR"))
def test_an_unused_variable_leaves_the_evidence(name):
    with pooled() as model:
        variable = add(name, NORMALISED[name])
    if name == "CAR":  # PyMC cannot draw it
        precision = 2.0 * (np.diag(SMALL_RING.sum(axis=0)) - 0.5 * SMALL_RING)
        values = stats.multivariate_normal(cov=np.linalg.inv(precision)).rvs(2000, random_state=0)
    else:
        values = pm.draw(variable, 2000, random_seed=0, mode="FAST_COMPILE")
    gain, error = gain_from(model, values)
    assert abs(gain) < 4 * error < 0.3


@pytest.mark.filterwarnings("ignore:No safe default transform")
@pytest.mark.parametrize("name", REFUSED)
def test_a_density_that_may_not_be_normalised_is_refused(name):
    with pm.Model() as model:
        add(name, REFUSED[name])
    with pytest.raises(PriorError, match="unused"):
        missing_constant(model)


@pytest.mark.validate
def test_ordered_elements_are_normalised_again():
    with pooled() as model:
        pm.Normal("unused", 0, 1, shape=3, transform=ORDERED, initval=[-1.0, 0, 1])
    gain, error = gain_from(model, np.sort(np.random.default_rng(0).normal(size=(2000, 3))))
    assert abs(gain) < 4 * error < 0.2


@pytest.mark.parametrize(
    "arguments",
    [
        {"mu": [0, 1, 2], "transform": ORDERED},
        {"mu": 0, "transform": pm.distributions.transforms.log},
        {"mu": 0, "transform": pm.distributions.transforms.Interval(-1, 1)},
    ],
)
def test_a_transform_that_cuts_an_unknown_share_is_refused(arguments):
    with pm.Model() as model:
        pm.Normal("unused", sigma=1, **arguments)
    with pytest.raises(PriorError, match="transform of unused"):
        missing_constant(model)


def frontier(design, extra=0.0):
    beta, sigma_v = pm.Normal("beta", 0, 2, dims="term"), pm.LogNormal("sigma_v", -2, 1)
    u = sfa.inefficiency.HalfNormal(sigma_u=pm.HalfNormal("sigma_u", 0.5))
    return sfa.Frontier("y", design, mu=design.X @ beta + extra, sigma_v=sigma_v, inefficiency=u)


@pytest.mark.validate
def test_a_spatial_jacobian_is_part_of_the_likelihood():
    data = frame().copy()
    y = np.linalg.solve(np.eye(N) - 0.25 * RING / 2, data["y"].to_numpy().reshape(N, T))
    data["y"], data["Wy"], roots = y.ravel(), (RING / 2 @ y).ravel(), np.linalg.eigvalsh(RING / 2)
    design, fits = sfa.Design(FORMULA, sfa.Panel(data, "id", "t")), {}
    for term in (sfa.LikelihoodTerm, pm.Potential):
        with pm.Model(coords=design.coords) as model:
            lam = pm.Uniform("lam", -1, 1)
            term("jacobian", T * pt.log(1 - lam * roots).sum())
            frontier(design, lam * design["Wy"])
        fits[term] = fitted(model, 1000)

    draws = fits[sfa.LikelihoodTerm].idata["posterior"]
    points = np.c_[
        draws["beta"].to_numpy().reshape(-1, 2),
        *(draws[k].to_numpy().ravel() for k in ("sigma_v", "sigma_u", "lam")),
    ]
    proposal = stats.multivariate_t(points.mean(axis=0), np.cov(points.T), df=5, seed=0)
    points = proposal.rvs(20_000)
    points = points[(points[:, 2:4] > 0).all(axis=1) & (abs(points[:, 4]) < 1)]
    b0, b1, sv, su, lam = points.T[..., None]
    e = data["y"].to_numpy() - b0 - b1 * data["x"].to_numpy() - lam * data["Wy"].to_numpy()
    joint = stats.skewnorm.logpdf(e, -su / sv, 0, np.hypot(su, sv)).sum(axis=1)
    joint += T * np.log(1 - lam * roots).sum(axis=1) + stats.norm(0, 2).logpdf(points[:, :2]).sum(axis=1)
    joint += stats.lognorm(1, 0, np.exp(-2)).logpdf(points[:, 2]) + stats.halfnorm(0, 0.5).logpdf(
        points[:, 3]
    )
    right = logsumexp(joint - np.log(2) - proposal.logpdf(points)) - np.log(20_000)
    assert sfa.marginal_likelihood(fits[sfa.LikelihoodTerm]).log_value == pytest.approx(right, abs=0.06)
    with pytest.warns(sfa.errors.IdentificationWarning, match="jacobian holds data.*sfa.LikelihoodTerm"):
        sfa.marginal_likelihood(fits[pm.Potential])
    for fit in fits.values():
        assert "jacobian" in str(fit)
        with pytest.raises(ModelError, match="jacobian holds the data"):
            sfa.loo(fit)


@pytest.mark.validate
def test_weights_in_a_potential_are_named_and_not_cross_validated(tmp_path):
    design = sfa.Design(FORMULA, sfa.Panel(frame(), "id", "t"))
    with pm.Model(coords=design.coords) as model:
        pm.Potential("weights", 2 * pm.logp(frontier(design), design.y).sum())
    fit = fitted(model)
    fit.save(tmp_path / "fit.nc")
    for own in (fit, sfa.load(tmp_path / "fit.nc")):
        assert "weights" in str(own)
        with pytest.raises(ModelError, match="weights holds the data"):
            sfa.loo(own)
