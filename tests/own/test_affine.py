"""A predictor is read as a table only if it is affine everywhere, and not just where it was tried."""

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from hypothesis import given, settings
from hypothesis import strategies as st

import bayes_sfa as sfa
from bayes_sfa.blocks.expressions import Evaluator
from bayes_sfa.graph.reading import read_model

quick = settings(max_examples=40, derandomize=True, deadline=None, database=None)
DESIGN = sfa.Design("y ~ x1 + x2", sfa.simulate.static(units=6, periods=4, gaps=0.1, seed=0).panel)

AFFINE = {
    "shift": lambda mu, a, scale: mu + a,
    "column": lambda mu, a, scale: mu - a * DESIGN["x1"],
    "weights": lambda mu, a, scale: mu * DESIGN["x2"] / 3,
    "negative": lambda mu, a, scale: -mu,
    "centred": lambda mu, a, scale: mu - mu.mean() / 2,
    "unit means": lambda mu, a, scale: mu + DESIGN.unit_means(mu)[DESIGN.unit],
    "reversed": lambda mu, a, scale: mu[::-1],
    "one row": lambda mu, a, scale: mu[2].inc(a),
    "log scale": lambda mu, a, scale: mu + pt.log(2 * pt.sqrt(scale)),
    "clipped data": lambda mu, a, scale: mu + a * pt.clip(DESIGN["x1"], -0.5, 0.5),
}
# Most of these bend only at `far`, beyond any value that a trial would reach.
BENT = {
    "clip": lambda mu, a, scale, far: pt.clip(mu, -far, far),
    "switch": lambda mu, a, scale, far: pt.switch(a > far, 0.0, mu),
    "maximum": lambda mu, a, scale, far: pt.maximum(mu, -far),
    "absolute": lambda mu, a, scale, far: pt.abs(mu + far) - far,
    "softplus": lambda mu, a, scale, far: pt.softplus(mu + far) - far,
    "indicator": lambda mu, a, scale, far: mu + (a > far),
    "product": lambda mu, a, scale, far: mu + a * mu / far,
    "square": lambda mu, a, scale, far: mu + a**2 / far,
    "ratio": lambda mu, a, scale, far: mu * far / (far + a),
    "scale": lambda mu, a, scale, far: mu + scale / far,
    "rounding": lambda mu, a, scale, far: mu + (a / far).astype("int64"),
}
steps = st.lists(st.sampled_from(sorted(AFFINE)), max_size=3)


def model_with(functions):
    with pm.Model(coords=DESIGN.coords) as model:
        mu = DESIGN.X @ pm.Normal("beta", dims="term")
        a = pm.Normal("a")
        scale = pm.HalfNormal("scale")
        for function in functions:
            mu = function(mu, a, scale)
        sfa.Frontier("y", DESIGN, mu=mu, sigma_v=scale, inefficiency=None)
    return model, mu


@settings(quick, max_examples=80)
@given(steps, st.sampled_from(sorted(BENT)), st.sampled_from([1e3, 1e12]), steps)
def test_what_bends_anywhere_is_never_taken_for_affine(before, bend, far, after):
    def bent(mu, a, scale):
        return BENT[bend](mu, a, scale, far)

    model, _ = model_with([*map(AFFINE.get, before), bent, *map(AFFINE.get, after)])
    assert not read_model(model).is_linear


@quick
@given(steps, st.integers(0, 1000))
def test_what_is_affine_gives_a_table_that_holds_far_out(names, seed):
    model, mu = model_with(map(AFFINE.get, names))
    reading = read_model(model)
    assert reading.is_linear
    theta = np.random.default_rng(seed).normal(0, 50, reading.layout.size)
    expected = Evaluator(reading.layout.plain_values(theta))(mu)
    assert np.allclose(reading.outline.predictors.row_predictors(theta)[0], expected, rtol=1e-9, atol=1e-9)
