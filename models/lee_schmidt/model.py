"""Unit effects whose size changes with the period (Lee and Schmidt 1993), with fixed effects.

y_it = x_it'β + θ_t a_i + v_it,    v_it ~ N(0, σ_v²),    θ_T = 1
u_it = max_j θ_t a_j − θ_t a_i
"""

import pymc as pm

import bayes_sfa as sfa


def build(formula: str, panel: sfa.Panel) -> pm.Model:
    design = sfa.Design(formula, panel)
    with pm.Model(coords=design.coords | {"earlier_period": design.periods[:-1]}) as model:
        beta = pm.Normal("beta", 0, 2, dims="term")
        sigma_v = pm.LogNormal("sigma_v", -2, 1)
        earlier = pm.Normal("theta", 1, 1, dims="earlier_period")

        theta = pm.math.concatenate([earlier, [1.0]])  # θ_T = 1 sets the scale of the a_i
        # With `fixed`, the wide prior is on θ_t a_i. On a_i itself it would shrink θ.
        u = sfa.inefficiency.Relative(sigma=10, fixed=True, loading=theta[design.period])
        sfa.Frontier("y", design, mu=design.X @ beta, sigma_v=sigma_v, inefficiency=u)
    return model


if __name__ == "__main__":
    states = sfa.datasets.load("produc")
    fit = sfa.fit(build("log(gsp) ~ log(pc) + log(emp) + unemp", states), seed=1)
    print(fit.summary(), fit.efficiency(by="period"), sep="\n\n")
