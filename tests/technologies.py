"""Simulated panels from translog technologies whose every derivative is known. Plain NumPy."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

import bayes_sfa as sfa

KINDS = ("production", "cost", "input_distance", "output_distance")


@dataclass
class World:
    kind: str
    frame: pd.DataFrame
    truth: pd.DataFrame  # by row: u, returns to scale, the share of `a`, and growth since the row before

    @property
    def panel(self):
        return sfa.Panel(self.frame, "firm", "year")

    def technology(self, **options):
        options = {"trend": "year", "neutral": False} | options
        if self.kind == "production":
            return sfa.technology.production("q", inputs=["s1", "s2"], **options)
        if self.kind == "cost":
            return sfa.technology.cost("q", outputs=["s1", "s2"], prices=["a", "b"], **options)
        if self.kind == "input_distance":
            return sfa.technology.input_distance(outputs=["s1", "s2"], inputs=["a", "b"], **options)
        return sfa.technology.output_distance(outputs=["a", "b"], inputs=["s1", "s2"], **options)


def world(kind, units=60, periods=6, seed=0, gaps=0.1, noise=0.04):
    """s1 and s2 set the scale; the function is homogeneous in a and b. Inefficiency shrinks over time."""
    rng, sign = np.random.default_rng(seed), 1 if kind in ("production", "output_distance") else -1
    firm, t = np.repeat(np.arange(units), periods), np.tile(np.arange(periods, dtype=float), units)
    kept = rng.random(len(t)) >= gaps
    firm, t = firm[kept], t[kept]
    s1, s2, mix = (rng.normal(0, 0.4, units)[firm] + rng.normal(0, 0.2, len(t)) for _ in range(3))
    s1, s2, mix = s1 + 0.08 * t, s2 + 0.04 * t, mix * (kind != "production")
    f = 1 + 0.5 * s1 + 0.3 * s2 - 0.03 * s1**2 + 0.02 * s1 * s2 + sign * (0.02 * t + 0.001 * t**2)
    f += 0.005 * t * s1
    e1, e2 = 0.5 - 0.06 * s1 + 0.02 * s2 + 0.005 * t, 0.3 + 0.02 * s1
    slope = sign * (0.02 + 0.002 * t) + 0.005 * s1
    bend = 0.15 if kind == "output_distance" else 0.03
    f += (1 if kind == "cost" else -1) * (0.45 * mix + bend * mix**2)
    u = np.abs(rng.normal(0, 0.25 * np.exp(-0.1 * t)))
    response = f + rng.normal(0, noise, len(t)) - sign * u
    b = response if kind.endswith("distance") else rng.normal(0, 0.3, len(t))
    logs = {"q": response + b * (kind == "cost"), "s1": s1, "s2": s2, "a": b + mix, "b": b}
    frame = pd.DataFrame(
        {"firm": firm, "year": 2010 + t.astype(int)} | {k: np.exp(v) for k, v in logs.items()}
    )

    def between(values):
        return (values + np.roll(values, 1)) / 2

    def change(values):
        return np.where(firm == np.roll(firm, 1), values - np.roll(values, 1), np.nan)

    total = e1 + e2
    weight = sign * (total - 1) / total
    truth = {
        "u": u,
        "returns": total**sign,
        "share": 0.45 + 2 * bend * mix,
        "steps": change(t),
        "technical": sign * between(slope) * change(t),
        "efficiency": -change(u),
        "scale": between(weight * e1) * change(s1) + between(weight * e2) * change(s2),
    }
    return World(kind, frame, pd.DataFrame(truth, pd.MultiIndex.from_frame(frame[["firm", "year"]])))
