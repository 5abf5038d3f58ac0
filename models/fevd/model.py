"""Fixed-effects vector decomposition (Greene, Orea and Wall 2010), in one stage.

y_it = α_i + x_it'β + v_it − u_it,    v_it ~ N(0, σ_v²),    u_it ~ N⁺(0, σ_u²)
α_i  = α_0 + z_i'γ + x̄_i'π + θ_i,    θ_i ~ N(0, σ_ω²),    π = 0 for the slow regressors
"""

import pymc as pm

import bayes_sfa as sfa


def build(formula: str, panel: sfa.Panel, invariant: str, fast: str) -> pm.Model:
    """`invariant` and `fast` are right-hand sides. The formula's terms that are not in `fast` are slow."""
    design = sfa.Design(formula, panel, z=invariant, fast=fast)
    slopes = {"gamma_term": design.coords["z_term"][1:], "pi_term": design.coords["fast_term"][1:]}
    with pm.Model(coords=design.coords | slopes) as model:
        beta = pm.Normal("beta", 0, 2, dims="term")  # its intercept is α_0, so z and x̄ lose theirs
        gamma = pm.Normal("gamma", 0, 1, dims="gamma_term")
        pi = pm.Normal("pi", 0, 1, dims="pi_term")
        sigma_omega = pm.HalfNormal("sigma_omega", 0.5)
        sigma_v = pm.LogNormal("sigma_v", -2, 1)
        sigma_u = pm.LogNormal("sigma_u", -1, 1)

        z_gamma = design.unit_means(design.matrix("z")[:, 1:]) @ gamma
        explained = z_gamma + design.unit_means(design.matrix("fast")[:, 1:]) @ pi
        mean = explained - explained.mean()  # centred, so that α_0 is the average unit's
        slow = [term for term in design.coords["term"] if term not in design.coords["fast_term"]]
        alpha = sfa.UnitEffect(mean=mean, sigma=sigma_omega, slow=slow, invariant_part=z_gamma)
        u = sfa.inefficiency.HalfNormal(sigma_u=sigma_u)
        sfa.Frontier("y", design, mu=design.X @ beta, sigma_v=sigma_v, inefficiency=u, effect=alpha)
    return model


if __name__ == "__main__":
    formula, states = "log(gsp) ~ log(pcap) + log(pc) + log(emp) + unemp", sfa.datasets.load("produc")
    fit = sfa.fit(build(formula, states, invariant="C(region)", fast="log(pc) + log(emp) + unemp"), seed=1)
    print(fit.summary(), fit.efficiency(by="unit"), sep="\n\n")
