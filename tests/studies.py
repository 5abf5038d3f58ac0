"""Simulated versions of published kinds of study, and what the tests of them share."""

import html
import re
import warnings

import numpy as np
import pandas as pd
from scipy import stats

import bayes_sfa as sfa
from bayes_sfa.fitting.sampling import sample

RICE = "log(PROD) ~ log(AREA) + log(LABOR) + log(NPK)"
OPEX = "log(opex) ~ log(customers)"


def fitted(model, draws=200, seed=1):
    return sample(model, seed=seed, draws=draws, chains=2, cores=1, retries=0)


def with_warnings(call):
    """The result, and the text of what was warned of."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", sfa.errors.SFAWarning)
        return call(), " ".join(str(warning.message) for warning in caught)


def report_text(fits, folder, **options):
    page = sfa.report(fits, folder / "report.html", **options).read_text("utf-8")
    page = re.sub(r"<(style|svg).*?</\1>", "", page, flags=re.S)
    return " ".join(html.unescape(re.sub(r"<[^>]+>", " ", page)).split())


def long_table(**columns):
    """Of (unit, period) arrays."""
    unit, period = np.indices(next(iter(columns.values())).shape)
    labels = {"id": unit.ravel(), "year": 2000 + period.ravel()}
    return pd.DataFrame(labels | {name: values.ravel() for name, values in columns.items()})


def panel_of(frame):
    return sfa.Panel(frame, "id", "year")


def cover(table, truth):
    return float(((table["lower"].to_numpy() < truth) & (truth < table["upper"].to_numpy())).mean())


def low_efficiency(seed, **options):
    """A trade frontier after Battese and Coelli (1995), and each row's efficiency, which averages 0.22."""
    rng, n = np.random.default_rng(seed), 400
    z = rng.normal(size=(n, 6))
    mu = 2 + z @ [1, -1, 0.5, 0, 0, 0]
    u = stats.truncnorm.rvs(-mu, np.inf, mu, 1, random_state=rng)
    gdp, distance = rng.normal(11, 1.7, n), rng.normal(8.5, 0.6, n)
    flow = np.exp(2 + 0.9 * gdp - 1.1 * distance + rng.normal(0, 0.5, n) - u)
    frame = pd.DataFrame(z).add_prefix("z").assign(gdp=np.exp(gdp), distance=np.exp(distance), flow=flow)
    formula, terms = "log(flow) ~ log(gdp) + log(distance)", "z0 + z1 + z2 + z3 + z4 + z5"
    model = sfa.models.pooled(formula, sfa.Panel(frame), inefficiency="truncnormal", mu_u=terms, **options)
    return model, np.exp(-u)


def networks(seed, units=28, years=11):
    """Networks that are all fully efficient, with symmetric lasting differences in cost."""
    rng = np.random.default_rng(seed)
    frame = pd.DataFrame({"id": np.repeat(np.arange(units), years), "year": np.tile(np.arange(years), units)})
    size = rng.normal(10, 1, units)[frame["id"]] + rng.normal(0, 0.03, len(frame))
    cost = 0.9 * size + rng.normal(0, 0.18, units)[frame["id"]] + rng.normal(0, 0.1, len(frame))
    return frame.assign(customers=np.exp(size), opex=np.exp(cost))
