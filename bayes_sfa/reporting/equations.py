"""A model's equations, written from its laws, and the words for their symbols."""

import re

import numpy as np

from bayes_sfa.kernels.compiled import FRONTIER
from bayes_sfa.laws.adjustment import Adjustment
from bayes_sfa.laws.base import Law
from bayes_sfa.laws.dynamic import Dynamic
from bayes_sfa.laws.persistent import Persistent
from bayes_sfa.reporting.blocks import Equations
from bayes_sfa.reporting.traits import Traits
from bayes_sfa.specification.structure import Structure

_ONE_SIDED = {
    "HalfNormal": "N⁺(0, {sigma_u}²)",
    "TruncatedNormal": "N⁺({mu_u}, {sigma_u}²)",
    "Exponential": "Exponential(mean {sigma_u})",
    "Rayleigh": "Rayleigh({sigma_u})",
    "Gamma": "Gamma(shape k, scale {sigma_u})",
    "LogNormal": "LogNormal(log {sigma_u}, k²)",
    "Weibull": "Weibull(shape k, scale {sigma_u})",
}
_REGRESSIONS = {  # a factory's coefficients, and the line that they add
    "sigma_u_coef": "log σ_{u,it} = z_{it}′γ_{u}",
    "mu_u_coef": "μ_{u,it} = z_{it}′γ_{μ}",
    "sigma_persistent_coef": "log σ_{p,i} = z_{i}′γ_{p}",
    "sigma_v_coef": "log σ_{v,it} = z_{it}′γ_{v}",
    "long_run_state": "δ_{it} = z_{it}′δ",
}
_SYMBOLS = {  # by a piece of the lines that have them
    "y_{": "y is the response",
    "x_{": "x holds the formula's terms",
    "f_{": "f is the frontier as the author wrote it",
    "v_{i": "v is noise",
    "u_{i": "u ≥ 0 is inefficiency, so that efficiency is exp(−u)",
    "s_{": "s is the state, which is efficiency on an unbounded scale",
    "e_{": "e is a shock that lasts, and is not inefficiency",
    "class c": "c is the unit's latent class, which has parameters of its own",
    "ω_{": "ω is a lasting difference between units that is not counted as inefficiency",
    "α_{": "α is each unit's own intercept, which is not counted as inefficiency",
    "p_{i}": "p ≥ 0 is further inefficiency that a unit keeps",
    "a_{i}": "a is a unit's effect, whose distance from the best one is counted as inefficiency",
    "m_{i}": "m is its mean",
    "x̄": "x̄ holds a unit's means",
    "z_{": "z holds the further terms that the estimates name",
    "t_{ν}": "t is Student's law, whose tails are heavier than the normal's",
    "N⁺": "N⁺ is a normal law cut at zero",
}


class _Writer:
    def __init__(self, model: Traits) -> None:
        self.structure, self.draws = model.structure, model.fit._draws
        self.inputs = dict(zip(model.law.input_names, self.draws.mean_inputs, strict=True))
        self.variables = self.structure.variable_names if isinstance(self.structure, Structure) else set()
        self.minus = "−" if model.law.sign > 0 else "+"

    def varies(self, *names: str) -> bool:
        return any(np.ptp(self.inputs[name]) > 1e-12 for name in names if name in self.inputs)

    def symbol(self, letter: str, subscript: str, *names: str) -> str:
        """With i and t if one of these inputs differs between rows."""
        subscript = ",".join(filter(None, [subscript, "it" if self.varies(*names) else ""]))
        return f"{letter}_{{{subscript}}}" if subscript else letter

    @property
    def frontier(self) -> str:
        """x'β only if that is all. Otherwise f, which then holds any mean that the unit effects have."""
        structure, likelihood = self.structure, self.draws.likelihood
        if isinstance(structure, Structure):
            return "x_{it}′β"
        if getattr(structure, "slopes", None) and "frontier" in self.inputs:
            theta = self.draws.theta[0, 0]
            levels = likelihood.unit_inputs(theta)[FRONTIER] if structure.units else None
            linear = structure.design.x.values @ self.draws.slopes()[0]
            if np.allclose(likelihood.inputs(theta, levels)[FRONTIER], linear):
                return "x_{it}′β"
        return "f_{it}"

    def one_sided(self, law: Law) -> str:
        scales = {"sigma_u": self.symbol("σ", "u", "log_sigma_u"), "mu_u": self.symbol("μ", "u", "mu_u")}
        while hasattr(law, "base"):  # beneath any classes or Student noise
            law = law.base
        return _ONE_SIDED.get(law.title, law.title).format(**scales)

    def inefficiency(self, law: Law) -> list[str]:
        if isinstance(law, Dynamic):
            link = "log u_{it}" if law.loglog else "logit exp(−u_{it})"
            delta = self.symbol("δ", "", "drift", "logit_long_run")
            return [f"s_{{it}} = {link}", f"s_{{it}} ~ N({delta} + ρ s_{{i,t−1}}, σ_{{u}}²)"]
        if isinstance(law, Persistent):
            decay = "exp(−η (t − T)) " if self.varies("log_decay") else ""
            own = f"u_{{i}} ~ {self.one_sided(law.base)}".replace(",it}", ",i}")
            return [f"u_{{it}} = {decay}u_{{i}}", own]
        return [f"u_{{it}} ~ {self.one_sided(law)}"]

    def effect(self) -> tuple[str, list[str]]:
        """Its part of the main equation, and its own lines."""
        structure, units = self.structure, self.structure.units
        if units is None:
            return "", []
        if structure.fixed_effects:
            return " + α_{i}", []
        chamberlain = isinstance(structure, Structure) and "Chamberlain" in structure.title
        parts = {"gamma": "z_{i}′γ", "pi": "Σ_{t} x_{it}′π_{t}" if chamberlain else "x̄_{i}′π"}
        mean = " + ".join(text for name, text in parts.items() if name in self.variables) or "0"
        inputs = self.draws.likelihood.unit_inputs(self.draws.theta[0, 0])
        by_unit = {
            name: ",i" if np.ptp(values) > 1e-12 else ""
            for name, values in zip(units.law.input_names, inputs, strict=True)
        }
        lines = [f"ω_{{i}} ~ N({mean}, σ_{{ω{by_unit['log_sigma_v']}}}²)"]
        if not units.law.one_sided:
            return " + ω_{i}", lines
        scales = {"sigma_u": f"σ_{{p{by_unit['log_sigma_u']}}}", "mu_u": f"μ_{{p{by_unit.get('mu_u', '')}}}"}
        law = _ONE_SIDED.get(units.law.title, units.law.title).format(**scales)
        return f" + ω_{{i}} {self.minus} p_{{i}}", [*lines, f"p_{{i}} ~ {law}"]

    def relative(self, law: Adjustment) -> list[str]:
        loading, speed = "θ_{t} " if self.varies("loading") else "", "λ"
        if self.varies("logit_speed"):
            speed = "λ_{t}" if isinstance(self.structure, Structure) else "λ_{it}"
        mean = self.frontier if law.instant else f"(1 − {speed}) y_{{i,t−1}} + {speed} {self.frontier}"
        own, other = f"{loading}a_{{i}}", f"{loading}a_{{j}}"
        gap = f"max_{{j}} {other} − {own}" if law.sign > 0 else f"{own} − min_{{j}} {other}"
        lines = [f"y_{{it}} = {mean} + {own} + v_{{it}}", f"u_{{it}} = {gap}"]
        centre = "m_{i}" if self.inputs["effect_mean"].any() else "0"
        return lines if law.fixed else [*lines, f"a_{{i}} ~ N({centre}, σ_{{ω}}²)"]

    def lines(self) -> list[str]:
        law = self.structure.rows.law
        if isinstance(law, Adjustment):
            lines = self.relative(law)
        else:
            (effect, of_effect), u = self.effect(), f" {self.minus} u_{{it}}" if law.one_sided else ""
            if "log_sigma_shock" in self.inputs:
                effect, of_effect = f"{effect} + e_{{it}}", [*of_effect, "e_{it} ~ N(ρ e_{i,t−1}, σ_{e}²)"]
            lines = [f"y_{{it}} = {self.frontier}{effect} + v_{{it}}{u}"]
            lines += [*(self.inefficiency(law) if law.one_sided else []), *of_effect]
        noise = self.symbol("σ", "v", "log_sigma_v")
        lines.append(
            f"v_{{it}} ~ {noise} t_{{ν}}" if "log_nu" in self.inputs else f"v_{{it}} ~ N(0, {noise}²)"
        )
        if "log_odds_1" in self.inputs:
            lines = [re.sub(r"([σμ]_\{[uv])", r"\1,c", line).replace("β", "β_{c}") for line in lines]
            lines.append("P(class c) ∝ exp(z_{i}′γ_{c})")
        for name, line in _REGRESSIONS.items():
            if name in self.variables:
                by_unit = isinstance(law, Persistent) and name != "sigma_v_coef"
                lines.append(line.replace("it}", "i}") if by_unit else line)
        panel = self.structure.design.rows.is_panel
        return lines if panel else [line.replace("it}", "i}") for line in lines]


def equations(model: Traits) -> Equations:
    return Equations(_Writer(model).lines())


def legend(written: list[Equations]) -> str:
    """What the symbols of these equations stand for. The parameters are explained with their estimates."""
    text = " ".join(line for own in written for line in own.lines)

    indices = "For unit i in period t" if "it}" in text else "For unit i"
    said = [words for piece, words in _SYMBOLS.items() if piece in text]
    return f"{indices}: {'; '.join(said)}."
