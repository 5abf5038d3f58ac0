"""The models that are frozen, by name. They use only the public API."""

from functools import partial

import frozen_own_models
from frozen_panels import panel

import bayes_sfa as sfa
from bayes_sfa import Prior, technology

FORMULAS = {"latent_class": "y_classes ~ x1 + x2", "partial_adjustment": "y_sluggish ~ x1 + x2"}
CASES = {}


def from_factory(family, formula, shape, options):
    return getattr(sfa.models, family)(formula, panel(shape), **options)


def by_hand(write, shape):
    return write(panel(shape))


def add(family, label, formula=None, *, on="gaps", **options):
    name = f"{family}-{label}"
    assert name not in CASES, name
    formula = formula or FORMULAS.get(family, "y ~ x1 + x2")
    CASES[name] = partial(from_factory, family, formula, on, options)


# What all factories share.
RELATIVE = ["partial_adjustment", "schmidt_sickles", "lee_schmidt"]
STATIC = ["pooled", "true_fixed_effects", "true_random_effects", "fevd", "persistent"]
for family in [*STATIC, *RELATIVE, "dynamic", "four_component", "latent_class"]:
    add(family, "default")
    add(family, "balanced", on="balanced")
    add(family, "cost", side="cost")
    add(family, "vague", priors="vague")
    add(family, "by-term", priors={"beta": {"x2": Prior("Normal", mu=-1, sigma=0.3)}})
    add(family, "drop", "y ~ x1 + w_holed", missing="drop")
    add(family, "translog", technology.production("Q", ["K", "L"], trend="year"))
    if family in RELATIVE:
        add(family, "wide", prior_width=2)
    else:
        add(family, "wide-median", prior_width=2, prior_median_efficiency=0.9)

# The laws, and the right-hand sides of their parameters.
for law in ["none", "exponential", "truncnormal", "rayleigh", "gamma", "lognormal", "weibull"]:
    add("pooled", law, inefficiency=law)
    add("pooled", f"{law}-vague", inefficiency=law, priors="vague")
    add("true_random_effects", law, inefficiency=law)
for law in ["exponential", "truncnormal", "rayleigh", "gamma"]:
    add("persistent", law, inefficiency=law)
    add("latent_class", law, inefficiency=law)
    add("pooled", f"{law}-cost-sigma_u", inefficiency=law, side="cost", sigma_u="z", prior_width=0.5)
for family in STATIC:
    add(family, "scales", sigma_u="z", sigma_v="w")
    add(family, "scales-no-intercept", sigma_u="0 + z", sigma_v="0 + w")
    add(family, "mu_u", inefficiency="truncnormal", mu_u="z")
for family in ["pooled", "true_fixed_effects", "true_random_effects", "fevd", "four_component", "dynamic"]:
    add(family, "student", noise="student")
add("pooled", "cross-section", on="cross-section")
add("pooled", "exponential-cost", inefficiency="exponential", side="cost")
add("pooled", "gamma-cost", inefficiency="gamma", side="cost")
add("pooled", "student-cost", noise="student", side="cost")
add("pooled", "student-vague", noise="student", priors="vague")
add("pooled", "student-none", noise="student", inefficiency="none")
add("pooled", "student-scales", noise="student", inefficiency="exponential", sigma_u="z", sigma_v="w")
add("pooled", "hvwr", sigma_u="0 + z", sigma_v="w")
add("pooled", "scales-vague", sigma_u="z", sigma_v="w", priors="vague")
add("pooled", "scales-categories", sigma_u="C(region) + w + I(w ** 2)", prior_median_efficiency=0.7)
add("pooled", "scales-intercept-only", sigma_u="1", sigma_v="1")
add("pooled", "mu_u-no-intercept", inefficiency="truncnormal", mu_u="0 + z + w")
add("pooled", "mu_u-scales", inefficiency="truncnormal", mu_u="z + w", sigma_u="w", sigma_v="x1")
add("pooled", "mu_u-vague", inefficiency="truncnormal", mu_u="z", priors="vague")
add("pooled", "no-intercept", "y ~ 0 + x1 + x2")
add("pooled", "categories", "y ~ x1 * x2 + C(region) + C(year)")
add("pooled", "logs", "log(Q / L) ~ log(K / L) + t")
add("pooled", "drop-determinant", sigma_u="w_holed", missing="drop")
add("true_fixed_effects", "sigma_u", sigma_u="z")
add("true_fixed_effects", "none", inefficiency="none")
add("true_fixed_effects", "exponential", inefficiency="exponential")

# Unit effects.
for family in ["true_random_effects", "dynamic"]:
    add(family, "mundlak", effects="mundlak")
    add(family, "mundlak-balanced", effects="mundlak", on="balanced")
    add(family, "mundlak-correlated", effects="mundlak", correlated=["x2"], prior_width=2)
    add(family, "mundlak-invariant", "y ~ x1 + z + t", effects="mundlak")
    add(family, "mundlak-vague", effects="mundlak", priors="vague")
    add(family, "chamberlain", effects="chamberlain", on="balanced")
    add(family, "chamberlain-correlated", effects="chamberlain", correlated="x1", on="balanced")
    add(family, "chamberlain-vague", effects="chamberlain", correlated="x1", priors="vague", on="balanced")
add("four_component", "sigma_persistent", sigma_persistent="z")
add("four_component", "scales", sigma_persistent="0 + z", sigma_u="w", sigma_v="w")
add("four_component", "scales-vague", sigma_persistent="z", sigma_u="w", priors="vague")
add("fevd", "invariant", invariant="z")
add("fevd", "invariant-categories", invariant="z + C(region)", on="balanced")
add("fevd", "learned", invariant="z", shrinkage="learned")
add("fevd", "learned-named", invariant="z", slow=["x1", "x2"], shrinkage="learned", prior_width=0.5)
add("fevd", "learned-vague", shrinkage="learned", priors="vague")
add("fevd", "learned-kappa", shrinkage="learned", priors={"kappa": Prior("HalfNormal", sigma=0.2)})
add("fevd", "unshrunk", invariant="z", shrinkage="none")
add("fevd", "kappa", invariant="z", slow="x2", shrinkage=0.2)
add("fevd", "all-slow", slow=["x1", "x2"])
add("fevd", "none", invariant="z", inefficiency="none")

# Inefficiency over time.
add("persistent", "decay", decay=True)
add("persistent", "decay-balanced", decay=True, on="balanced")
add("persistent", "decay-to-unit", decay=True, decay_to="unit")
add("persistent", "decay-vague", decay=True, priors="vague")
add("persistent", "decay-truncnormal", decay=True, inefficiency="truncnormal", sigma_v="w")
add("persistent", "decay-median", decay=True, sigma_u="z", prior_median_efficiency=0.7, prior_width=2)
add("dynamic", "random", effects="random")
add("dynamic", "random-vague", effects="random", priors="vague")
add("dynamic", "loglog", link="loglog")
add("dynamic", "loglog-vague", link="loglog", priors="vague")
add("dynamic", "loglog-mundlak-cost", effects="mundlak", link="loglog", side="cost")
add("dynamic", "loglog-mundlak-cost-drift", effects="mundlak", link="loglog", side="cost", drift="z")
add("dynamic", "sigma_v-no-intercept", sigma_v="0 + w")
add("dynamic", "drift", drift="z", sigma_v="x1")
add("dynamic", "drift-vague", drift="z", priors="vague")
add("dynamic", "drift-no-intercept", drift="0 + z")
add("dynamic", "drift-median", drift="C(region)", prior_median_efficiency=0.7, prior_width=2)
add("dynamic", "changing-drift", drift="x2")
add("dynamic", "changing-drift-balanced", drift="x2", on="balanced")
add("dynamic", "changing-drift-vague", drift="w", priors="vague")
add("dynamic", "changing-drift-student", drift="w", noise="student")
add("dynamic", "two-changing-drifts", drift="w + t")
add("dynamic", "two-changing-drifts-balanced", drift="w + t", on="balanced")
add("dynamic", "mixed-drifts-random", drift="z + w + x2", effects="random")
add("dynamic", "free-start", initial="free", effects="random")
add("dynamic", "free-start-vague", initial="free", priors="vague")
add("dynamic", "free-start-drift", initial="free", drift="z")
add("dynamic", "free-start-changing-drift", initial="free", drift="x1")
add("dynamic", "shocks", inefficiency="none")
add("dynamic", "shocks-random", inefficiency="none", effects="random")
add("dynamic", "shocks-vague", inefficiency="none", sigma_v="w", priors="vague")

# Efficiency relative to the best unit.
add("partial_adjustment", "time-varying", time_varying=True)
add("partial_adjustment", "time-varying-cost", time_varying=True, side="cost", on="balanced")
add("partial_adjustment", "time-varying-vague", time_varying=True, priors="vague")
add("partial_adjustment", "period-effects", "y_sluggish ~ x1 + C(year)", on="balanced")
add("partial_adjustment", "speed", priors={"speed": Prior("Beta", alpha=3, beta=3)})
add("partial_adjustment", "beta", priors={"beta": Prior("Normal", mu=0, sigma=2)})
for family in ["schmidt_sickles", "lee_schmidt"]:
    add(family, "random", effects="random")
    add(family, "random-cost", effects="random", side="cost", prior_width=0.5)
    add(family, "random-vague", effects="random", priors="vague")
    add(family, "conditioned", condition_on_first=True)
    add(family, "conditioned-vague", condition_on_first=True, priors="vague", on="balanced")

# Latent classes.
add("latent_class", "one", classes=1)
add("latent_class", "three", classes=3)
add("latent_class", "membership", membership="z")
add("latent_class", "three-membership", classes=3, membership="z + C(region)")
add("latent_class", "membership-vague", membership="z", priors="vague")
add("latent_class", "cross-section", on="cross-section")
add("latent_class", "normal-beta", priors={"beta": Prior("Normal", mu=0, sigma=2)})
add("latent_class", "student-beta", priors={"beta": Prior("StudentT", nu=5, mu=0, sigma=2)})
add("latent_class", "scale-priors", priors={"sigma_u": Prior("HalfNormal", sigma=0.5)})

# Technologies.
BOTH = ["monotonicity", "curvature"]
production = partial(technology.production, "Q", ["K", "L"])
cost = partial(technology.cost, "C", "Q", ["PK", "PL"])
add("pooled", "cobb-douglas", production(form="cobb-douglas", controls="C(region)"))
add("pooled", "constant-returns", production(constant_returns=True, divisor="K"))
add("pooled", "biased-trend", production(trend="year", neutral=False))
add("pooled", "zeros", technology.production("Q", ["K_zeros", "L"], zeros="K_zeros"))
add("pooled", "logged", technology.production("y", ["x1", "x2"], logged=True))
add("pooled", "cost-function", cost(trend="year"))
add("pooled", "cost-function-vague", cost(), priors="vague")
add("pooled", "input-distance", technology.input_distance(["Q", "Q2"], ["K", "L"]))
add("pooled", "output-distance", technology.output_distance(["Q", "Q2"], ["K", "L"]))
add("pooled", "impose-monotonicity", production(impose="monotonicity", trend="year"))
add("pooled", "impose-both-at-means", cost(impose=BOTH, impose_at="means"))
add("pooled", "impose-at-points", production(impose=BOTH, impose_at={"K": [0.5, 2], "L": [1, 1]}))
add("true_random_effects", "impose", production(impose="monotonicity", impose_at="means"))
add("true_fixed_effects", "impose", production(form="cobb-douglas", impose="monotonicity"))
add("dynamic", "impose", production(form="cobb-douglas", impose="monotonicity"))
add("dynamic", "chamberlain-translog", production(), effects="chamberlain", on="balanced")

# What is warned of when a model is made.
add("pooled", "median-out-of-reach", sigma_u="0 + z", prior_median_efficiency=0.9)
add("dynamic", "median-out-of-reach", drift="0 + z", prior_median_efficiency=0.9)
add("pooled", "levels", "I(100 * Q) ~ K + L")
add("partial_adjustment", "lone-unit", on="lone")
add("partial_adjustment", "divisor", cost(form="cobb-douglas"))

# The user's priors, in the table of fast ones and outside it.
NORMAL = Prior("Normal", mu=0, sigma=2)
HALF_NORMAL = Prior("HalfNormal", sigma=0.5)
POOLED_PRIORS = {
    "normal": {"beta": NORMAL, "sigma_u": HALF_NORMAL, "sigma_v": Prior("LogNormal", mu=-2, sigma=0.5)},
    "lists": {
        "beta": Prior("Normal", mu=[2, 1, -0.5], sigma=[2, 1, 1]),
        "sigma_u": Prior("Exponential", lam=3),
        "sigma_v": Prior("Gamma", alpha=2, beta=10),
    },
    "multivariate": {
        "beta": Prior("MvNormal", mu=[2, 1, 0], cov=[[4, 0.5, 0], [0.5, 1, 0.2], [0, 0.2, 1]]),
        "sigma_u": Prior("HalfStudentT", nu=4, sigma=0.5),
        "sigma_v": Prior("HalfCauchy", beta=0.2),
    },
    "on-variance": {
        "sigma_u": Prior("Gamma", alpha=2, beta=10, on_variance=True),
        "sigma_v": {"distribution": "InverseGamma", "alpha": 3, "beta": 0.1, "on_variance": True},
    },
    "over-vague": {"preset": "vague", "sigma_u": HALF_NORMAL},
    "unusual": {
        "beta": Prior("StudentT", nu=4, mu=0, sigma=2),
        "sigma_u": Prior("Weibull", alpha=2, beta=0.4),
        "sigma_v": Prior("Uniform", lower=0.01, upper=1),
    },
    "hierarchy": {
        "beta": Prior("Normal", mu=0, sigma=Prior("HalfNormal", sigma=2)),
        "sigma_u": Prior("HalfNormal", sigma=Prior("Exponential", lam=2)),
    },
    "bounded-term": {"beta": {"x1": Prior("Uniform", lower=0.5, upper=1.5), "x2": NORMAL}},
    "term-over-vague": {"preset": "vague", "beta": {"x1": Prior("Normal", mu=1, sigma=0.2)}},
}
for label, priors in POOLED_PRIORS.items():
    add("pooled", f"priors-{label}", priors=priors)
add("pooled", "priors-coefficients", sigma_u="z", priors={"sigma_u_coef": Prior("Normal", mu=-1, sigma=1)})
add("pooled", "priors-determinant", sigma_u="z + w", priors={"sigma_u_coef": {"z": NORMAL}})
add("pooled", "priors-shape", inefficiency="gamma", priors={"shape": Prior("Gamma", alpha=4, beta=2)})
add("pooled", "priors-nu", noise="student", priors={"nu": Prior("Gamma", alpha=4, beta=0.4)})
add("true_random_effects", "priors", effects="mundlak", priors={"pi": NORMAL, "sigma_omega": HALF_NORMAL})
add("true_random_effects", "priors-unusual", priors={"sigma_omega": Prior("Weibull", alpha=2, beta=0.3)})
add("true_fixed_effects", "priors", priors={"unit_level": Prior("Normal", mu=2, sigma=5)})
add("schmidt_sickles", "priors", priors={"unit_level": Prior("Normal", mu=2, sigma=5)})
add("fevd", "priors", invariant="z", priors={"beta": NORMAL, "sigma_omega": HALF_NORMAL})
add("persistent", "priors", decay=True, priors={"eta": Prior("Normal", mu=0, sigma=0.1)})
add("partial_adjustment", "bounded-term", priors={"beta": {"x1": Prior("Uniform", lower=0.5, upper=1.5)}})
DYNAMIC_PRIORS = {
    "beta": {"rho": Prior("Beta", alpha=2, beta=2), "long_run_te": Prior("Beta", alpha=16, beta=4)},
    "logit-normal": {"rho": Prior("LogitNormal", mu=1, sigma=1), "long_run_te": Prior("Uniform")},
    "delta": {"delta": Prior("Normal", mu=0.4, sigma=0.3)},
    "unusual": {"rho": Prior("Uniform", lower=0.2, upper=0.9)},
}
for label, priors in DYNAMIC_PRIORS.items():
    add("dynamic", f"priors-{label}", effects="random", priors=priors)

for write in frozen_own_models.HAND_WRITTEN:
    CASES[f"own-{write.__name__}"] = partial(by_hand, write, "gaps")
for write in frozen_own_models.CHANGED:
    CASES[f"changed-{write.__name__}"] = partial(by_hand, write, "gaps")
CASES["own-two_changing_drifts-balanced"] = partial(
    by_hand, frozen_own_models.two_changing_drifts, "balanced"
)

# Those that have a saved fit too.
SAVED = [
    "pooled-default",
    "pooled-none",
    "pooled-cross-section",
    "pooled-mu_u-scales",
    "pooled-gamma-cost",
    "pooled-student",
    "pooled-by-term",
    "pooled-priors-bounded-term",
    "pooled-priors-hierarchy",
    "pooled-cost-function",
    "pooled-impose-monotonicity",
    "true_fixed_effects-sigma_u",
    "true_random_effects-mundlak",
    "true_random_effects-rayleigh",
    "true_random_effects-student",
    "fevd-invariant",
    "fevd-learned",
    "four_component-sigma_persistent",
    "persistent-decay-truncnormal",
    "dynamic-translog",
    "dynamic-random-vague",
    "dynamic-chamberlain-correlated",
    "dynamic-loglog-mundlak-cost-drift",
    "dynamic-two-changing-drifts",
    "dynamic-free-start",
    "dynamic-student",
    "dynamic-shocks-random",
    "partial_adjustment-by-term",
    "partial_adjustment-time-varying-cost",
    "schmidt_sickles-default",
    "schmidt_sickles-conditioned",
    "lee_schmidt-default",
    "latent_class-membership",
    "changed-intervened",
    "changed-added_potential",
    "changed-added_variable",
    "own-static",
    "own-unit_effect",
    "own-fixed_effects",
    "own-two_changing_drifts",
]


def needs_its_model(case):
    """Whether a saved fit lacks the code of this model."""
    return case.startswith(("own-", "changed-"))
