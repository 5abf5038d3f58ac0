"""What each parameter means, in a few plain words."""

import re

import numpy as np
from scipy.special import expit

from bayes_sfa.laws.dynamic import Dynamic
from bayes_sfa.reporting.blocks import listed
from bayes_sfa.reporting.traits import Traits
from bayes_sfa.specification.structure import Structure

# The words are ours alone, so they may have subscripts. A vector's label names its term or period.
_MEANINGS = {
    "beta": "β: slope of the frontier in this term",
    "sigma_v": "σ_{v}: sd of the noise",
    "sigma_v_coef": "γ_{v}: effect of this term on the log sd of the noise",
    "sigma_u": "σ_{u}: scale of inefficiency",
    "sigma_u_coef": "γ_{u}: effect of this term on the log scale of inefficiency",
    "mu_u": "μ_{u}: location of inefficiency, before it is cut at zero",
    "mu_u_coef": "γ_{μ}: effect of this term on the location of inefficiency",
    "sigma_omega": "σ_{ω}: sd of the lasting differences between units",
    "sigma_persistent": "σ_{p}: scale of persistent inefficiency",
    "sigma_persistent_coef": "γ_{p}: effect of this term on the log scale of persistent inefficiency",
    "pi": "π: how a unit's effect goes with its level of this term",
    "gamma": "γ: effect of this term, which does not change over time",
    "kappa": "how far the slow terms' slopes between units may differ from those within",
    "eta": "η: rate at which inefficiency decays in a period",
    "rho": "ρ: share of a shock to the state that is left a period later",
    "delta": "δ: drift of the state",
    "long_run_te": "median efficiency in the long run",
    "long_run_state": "δ / (1 − ρ): effect of this term on the state's long-run mean",
    "initial_shift": "how far the first state's mean lies from the long run's",
    "initial_coef": "effect of this term's unseen past on the first state",
    "initial_sd_ratio": "sd of the first state, over that of the long run",
    "speed": "λ: share of the gap to the frontier that is closed in a period",
    "theta": "θ: size of the unit effects in this period, where the last period's is 1",
    "effect_mean": "m: mean of the unit effects",
    "shape": "k: shape of the law of inefficiency",
    "nu": "ν: degrees of freedom of the noise; the fewer, the heavier its tails",
    "sigma_shock": "σ_{e}: sd of each period's lasting shock",
    "membership": "γ: effect of this term on the log odds of a class against the first",
}
_BY_ELEMENT = {
    "delta": "δ: effect of this term on the state's drift",
    "speed": "λ: share of the gap to the frontier that is closed in this period",
}
_INTERCEPTS = {
    "beta": "β: height of the frontier where every term is zero",
    "sigma_v_coef": "γ_{v}: log sd of the noise where its terms are zero",
    "sigma_u_coef": "γ_{u}: log scale of inefficiency where its terms are zero",
    "mu_u_coef": "γ_{μ}: location of inefficiency where its terms are zero",
    "sigma_persistent_coef": "γ_{p}: log scale of persistent inefficiency where its terms are zero",
    "long_run_state": "δ / (1 − ρ): the state's long-run mean where its terms are zero",
    "delta": "δ: drift of the state where its terms are zero",
}
# The factories' name for each input of the rows' law and of the units', and what the input is.
_INPUTS = {
    (0, "frontier"): ("", "the frontier"),
    (0, "log_sigma_v"): ("sigma_v", "the sd of the noise"),
    (0, "log_sigma_u"): ("sigma_u", "the scale of inefficiency"),
    (0, "mu_u"): ("mu_u", "the location of inefficiency"),
    (0, "log_shape"): ("shape", "the shape of inefficiency"),
    (0, "log_nu"): ("nu", "the tails of the noise"),
    (0, "log_sigma_shock"): ("sigma_shock", "the lasting shocks"),
    (0, "log_decay"): ("", "the decay of inefficiency"),
    (0, "drift"): ("", "the long run"),
    (0, "logit_long_run"): ("long_run_te", "the long run"),
    (0, "logit_rho"): ("rho", "the persistence of shocks"),
    (0, "first_shift"): ("initial_shift", "the first state"),
    (0, "log_first_ratio"): ("initial_sd_ratio", "the first state"),
    (0, "log_sigma_omega"): ("sigma_omega", "the sd of the unit effects"),
    (0, "effect_mean"): ("effect_mean", "the mean of the unit effects"),
    (0, "loading"): ("", "the size of the unit effects"),
    (0, "logit_speed"): ("speed", "the speed of adjustment"),
    (1, "frontier"): ("", "the frontier"),
    (1, "log_sigma_v"): ("sigma_omega", "the sd of the unit effects"),
    (1, "log_sigma_u"): ("sigma_persistent", "the scale of persistent inefficiency"),
}
_UNKNOWN = "defined by the model's author"


def _inputs(model: Traits, theta: np.ndarray) -> dict[tuple[int, str], np.ndarray]:
    likelihood, units = model.fit._draws.likelihood, model.structure.units
    found = {
        (0, name): row for name, row in zip(model.law.input_names, likelihood.inputs(theta), strict=True)
    }
    if units:
        rows = zip(units.law.input_names, likelihood.unit_inputs(theta), strict=True)
        found |= {(1, name): row for name, row in rows}
    return {key: row for key, row in found.items() if key in _INPUTS}


def _known_as(model: Traits, variable: str) -> str | None:
    """The factories' name for a variable. In a model of the author's, its draws say which it is."""
    structure, draws = model.structure, model.fit._draws
    if isinstance(structure, Structure):
        return re.sub(r"_\d$", "", variable) if variable in structure.variable_names else None
    if variable == getattr(structure, "slopes", None):
        return "beta"
    value = draws.values(variable)[0]
    for key, row in _inputs(model, draws.theta[0, 0]).items() if value.ndim == 0 else ():
        kind = key[1].partition("_")[0]
        natural = np.exp(row) if kind == "log" else expit(row) if kind == "logit" else row
        if _INPUTS[key][0] and np.allclose(natural, value, rtol=1e-8, atol=0):
            return _INPUTS[key][0]
    return None


def _role(model: Traits, variable: str) -> str:
    """What a variable of the author's moves, found by giving it another draw's value."""
    density, theta = model.fit._density, model.fit._draws.theta[0]
    if density is None or isinstance(model.structure, Structure):
        return _UNKNOWN
    if variable not in density.slices:
        return "derived from the other parameters by the model's author"
    moved = theta[0].copy()
    moved[density.slices[variable]] = theta[-1, density.slices[variable]]
    before, after = _inputs(model, theta[0]), _inputs(model, moved)
    changed = [_INPUTS[key][1] for key in before if not np.allclose(before[key], after[key], 1e-10, 1e-12)]
    return f"enters {listed(dict.fromkeys(changed))}" if changed else _UNKNOWN


def meanings(model: Traits, labels: list[str]) -> dict[str, str]:
    """The meaning of each label of the fit's summary, such as ``beta[log(AREA)]``."""
    known: dict[str, tuple[str | None, str]] = {}
    found = {}
    for label in labels:
        variable, bracket, element = label.removesuffix("]").partition("[")
        if variable not in known:
            known[variable] = _known_as(model, variable), _role(model, variable)
        name, role = known[variable]
        if name == "sigma_u" and isinstance(model.law, Dynamic):
            words = "σ_{u}: sd of each period's shock to the state"
        elif name == "sigma_v" and "log_nu" in model.law.input_names:
            words = "σ_{v}: scale of the noise"
        elif name == "rho" and not model.inefficient:
            words = "ρ: share of a shock that is left a period later"
        elif element == "Intercept" and name in _INTERCEPTS:
            words = _INTERCEPTS[name]
        elif bracket and name in _BY_ELEMENT:
            words = _BY_ELEMENT[name]
        elif name == "beta" and model.law.relative and model.law.evolves:
            words = "β: long-run slope of the frontier in this term"
        else:
            words = _MEANINGS.get(name or "", role)
        in_class = re.fullmatch(rf"{name}_(\d)", variable) if isinstance(model.structure, Structure) else None
        found[label] = f"{words}, in class {in_class[1]}" if in_class else words
    return found
