import base64
import re
import subprocess
import sys
import xml.etree.ElementTree as ET
from html.parser import HTMLParser

import numpy as np
import pytest
import xarray as xr
from families import build
from readings import start_of
from reporting.small_fits import NAMES, fitted, frame, own_model, panel, quick

import bayes_sfa as sfa
from bayes_sfa.errors import IdentificationWarning, ModelError, SFAError
from bayes_sfa.fitting.sampling import sample
from bayes_sfa.graph.reading import read_model
from bayes_sfa.reporting.equations import equations
from bayes_sfa.reporting.meanings import meanings
from bayes_sfa.reporting.traits import Traits


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.links, self.texts = set(), [], []
        self.feed(path.read_text("utf-8"))
        self.text = " ".join("".join(self.texts).split())
        self.images = [
            ET.fromstring(base64.b64decode(link.partition(",")[2]))
            for link in self.links
            if link.startswith("data:image")
        ]
        self.drawn = {text.text for image in self.images for text in image.findall(".//{*}text")}

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        self.links += [value for name, value in attributes if name in ("src", "href", "srcset")]

    def handle_data(self, data):
        self.texts.append(data)


@pytest.fixture(scope="module")
def page(tmp_path_factory):
    fits = {"<i>$a$</i>": fitted("pooled"), "fixed": fitted("true_fixed_effects")}
    path = tmp_path_factory.mktemp("report") / "report.html"
    failures = {"<u>lost</u>": "<script>why</script>"}
    odds = {"<u>lost</u>": 2}
    assert sfa.report(fits, path, title="<em>T</em>", failures=failures, prior_odds=odds) == path
    assert list(path.parent.iterdir()) == [path]
    return Page(path)


def test_it_leads_with_the_findings_and_then_the_doubts(page):
    order = [
        "provisional",
        "What was found",
        "Mean efficiency is",
        "How sure that is",
        "very strong evidence",
    ]
    order += ["Reasons to distrust it", "could not be fitted", "hang on the width", "sd of the noise"]
    order += ["The ranking of all 20", "leave-one-unit-out", "'fixed' has no elpd", "Bulk ESS", "Fitted with"]
    places = [page.text.index(words) for words in order]
    assert places == sorted(places)
    assert f"{sfa.marginal_likelihood(fitted('pooled')).log_value:.2f} ± ".replace("-", "−") in page.text


def test_the_findings_quote_the_fit(page):
    fit = fitted("pooled")
    ranks, level = fit.ranks(), fit.efficiency("sample").iloc[0]
    mean, lower, upper = map(
        float, re.search(r"Mean efficiency is (\S+) \((\S+) to (\S+)\)", page.text).groups()
    )
    assert [mean, lower, upper] == pytest.approx(level[["mean", "lower", "upper"]].tolist(), abs=0.005)
    assert f"that of {ranks.index[0]!r}, at {ranks['efficiency'].iloc[0]:.2f}, and the lowest" in page.text
    assert f"that of {ranks.index[-1]!r}, at {ranks['efficiency'].iloc[-1]:.2f}. " in page.text
    above, below = ((ranks["upper"] <= 10).sum() or "none", (ranks["lower"] > 10).sum() or "none")
    assert f"place {above} in the better half and {below} in the worse" in page.text


@pytest.mark.parametrize(
    ("kind", "lines"),
    [
        ("pooled exponential cost", ["y_it = x_it′β + v_it + u_it", "u_it ~ Exponential(mean σ_u)"]),
        ("pooled HVWR", ["u_it ~ N⁺(0, σ_u,it²)", "log σ_v,it = z_it′γ_v"]),
        ("dynamic mundlak, log-log cost", ["s_it = log u_it", "ω_i ~ N(x̄_i′π, σ_ω²)"]),
        ("dynamic changing drift", ["s_it ~ N(δ_it + ρ s_i,t−1, σ_u²)"]),
        ("persistent", ["u_it = exp(−η (t − T)) u_i", "u_i ~ N⁺(μ_u, σ_u²)"]),
        ("four-component", ["y_it = x_it′β + ω_i − p_i + v_it − u_it", "p_i ~ N⁺(0, σ_p,i²)"]),
        ("student with effects", ["u_it ~ N⁺(0, σ_u²)", "v_it ~ σ_v t_ν"]),
        ("lasting shocks", ["y_it = x_it′β + ω_i + e_it + v_it", "e_it ~ N(ρ e_i,t−1, σ_e²)"]),
        ("latent classes", ["y_it = x_it′β_c + v_it − u_it", "u_it ~ N⁺(0, σ_u,c²)"]),
        ("pooled gamma cost", ["u_it ~ Gamma(shape k, scale σ_u)"]),
        ("fevd learned", ["ω_i ~ N(z_i′γ + x̄_i′π, σ_ω²)"]),
        ("time-varying adjustment", ["y_it = (1 − λ_t) y_i,t−1 + λ_t x_it′β + θ_t a_i + v_it"]),
    ],
)
def test_each_model_has_its_equations_and_each_parameter_a_meaning(kind, lines):
    """The draws are made up, since the words do not depend on them."""
    model = build(kind)
    reading, rng = read_model(model), np.random.default_rng(0)
    start = start_of(reading)
    posterior = reading.posterior(
        start + 0.01 * rng.normal(size=(2, 10, len(start))),
        rng.normal(size=(2, 10, len(reading.outline.design.rows.units))),
    )
    traits = Traits(kind, sfa.Fit(model, xr.DataTree.from_dict({"posterior": posterior})))
    assert set(lines) <= {re.sub("[{}]", "", line) for line in equations(traits).lines}
    assert not any("author" in words for words in meanings(traits).values())


def test_a_unit_s_page(tmp_path):
    fit, rows = fitted("pooled"), frame()
    page = Page(sfa.report(fit, tmp_path / "r.html", unit=NAMES[0]))
    gain = 1 / fit.efficiency_draws().sel(unit=NAMES[0], time=2006).to_numpy() - 1
    gains = [f"{value:.0%}" for value in (gain.mean(), *np.quantile(gain, [0.055, 0.945]))]
    assert "2006, full efficiency would have raised its output by {} ({} to {})".format(*gains) in page.text
    assert f"median rank among 20 is {fit.ranks().loc[NAMES[0], 'rank']:g} (" in page.text
    means = rows.groupby("unit")[["x1", "x2"]].mean() / rows[["x1", "x2"]].std()
    nearest = ((means - means.loc[NAMES[0]]) ** 2).sum(axis=1).nsmallest(6).index[1:]
    assert set(means.index) & set(page.texts) == set(nearest)
    assert f"Stochastic frontier analysis: {NAMES[0]}" in page.texts
    with pytest.raises(ModelError, match="no unit 'farm 99'"):
        sfa.report(fit, tmp_path / "r.html", unit="farm 99")


def test_a_unit_s_target_on_a_cost_frontier_is_in_the_response_s_own_units(tmp_path):
    rows = frame().assign(cost=lambda rows: 1000 * np.exp(-rows["y"]))
    fit = quick(sfa.models.pooled("log(cost) ~ x1 + x2", panel(rows), side="cost"))
    text = Page(sfa.report(fit, tmp_path / "r.html", unit="farm 9")).text
    efficiency, cost = (
        fit.efficiency().loc["farm 9", "mean"].iloc[-1],
        rows.query("unit == 'farm 9'")["cost"].iloc[-1],
    )
    found = re.search(r"would have saved it (\d+)% .*?: (\S+) \(.*?\) less cost than its (\S+)\. ", text)
    saved, amount, observed = (float(figure.replace(",", "")) for figure in found.groups())
    assert saved == round(100 * (1 - efficiency))
    assert [amount, observed] == pytest.approx([cost * (1 - efficiency), cost], abs=0.005 * cost)


def test_it_has_a_technology_s_growth_and_regularity_and_the_outliers(tmp_path):
    """The slope of x2 is -0.3, which no production function may have."""
    rows = frame().assign(y=lambda rows: rows["y"] + 0.7 * rows["x2"] + 0.02 * rows["time"])
    rows.loc[(rows["unit"] == "farm 9") & (rows["time"] == 2003), "y"] += 3
    technology = sfa.technology.production("y", ["x1", "x2"], form="cobb-douglas", trend="time", logged=True)
    fit = quick(sfa.models.pooled(technology, panel(rows)))
    text = Page(sfa.report(fit, tmp_path / "r.html")).text.replace("−", "-")
    assert f"It changes by {fit.productivity().loc['total', 'mean']:z.1%} (" in text
    assert "probably breaks monotonicity at about 100% of the rows" in text
    assert f"farm 9, 2003{fit.outliers(top=1)['observed'].iloc[0]:.2f}" in text


def test_it_refers_to_nothing_outside_itself(page):
    assert len(page.images) >= 4
    links = [value for image in page.images for e in image.iter() for k, value in e.items() if "href" in k]
    assert all(link.startswith(("data:", "#")) for link in page.links + links)
    assert not any(words in page.text for words in ["url(", "@import"])


def test_names_stay_text(page):
    assert not page.tags & {"b", "i", "u", "em", "script"}
    assert {*NAMES, "<i>$a$</i>", "<em>T</em>"} <= set(page.texts)
    assert "<i>$a$</i>" in page.drawn


def test_names_in_any_script_and_odd_columns(tmp_path):
    rows = frame().replace({"unit": {"farm 7": "農場"}}).rename(columns={"x1": NAMES[0], "unit": "$u$"})
    model = sfa.models.pooled(f"y ~ `{NAMES[0]}` + x2", sfa.Panel(rows, unit="$u$", time="time"))
    page = Page(sfa.report(quick(model), tmp_path / "r.html"))
    assert "$u$" in page.drawn
    assert {"農場", NAMES[0]} <= set(page.texts)
    assert "b" not in page.tags
    assert "'農場'" in Page(sfa.report(quick(model), tmp_path / "r.html", unit="農場")).drawn


@pytest.mark.parametrize(
    ("arguments", "options", "words"),
    [
        (("pooled", "wide"), {}, "The ranking of all 400 units"),
        (("pooled",), {"inefficiency": "none"}, "there is no inefficiency"),
        (("pooled", "dynamic"), {}, "does not reproduce the residuals' autocorrelation"),
        (("dynamic", "dynamic"), {}, "In the long run"),
        (("fevd", "slow"), {"invariant": "z"}, "before and after adjustment"),
    ],
)
def test_one_fit_gets_what_its_model_can_give(tmp_path, arguments, options, words):
    path = sfa.report(fitted(*arguments, **options), tmp_path / "r.html")
    assert words in Page(path).text
    assert path.stat().st_size < 1_000_000


def test_it_says_which_checks_ran(tmp_path):
    def lead(fits, **options):
        path = sfa.report(sfa.compare(fits, loo=False, **options), tmp_path / "r.html")
        return Page(path).text.partition("Reasons to distrust it")[2].partition("Seed and versions")[0]

    mine = own_model(frame()["y"].to_numpy())
    alone, mixed = lead({"mine": mine}), lead({"mine": mine, "ours": fitted("pooled")}, method="laplace")
    assert "For 'mine', of the author's own, only" in alone
    assert "identification and residuals" not in alone
    assert "Monte Carlo error of the evidence was checked" in alone
    assert "identification and residuals of 'ours' were checked. For 'mine'" in mixed
    assert "evidence is unknown, and was not checked" in mixed


def test_a_caution_that_models_share_is_given_once(tmp_path):
    rows = panel(frame().assign(y=lambda rows: 1000 * rows["y"]))
    with pytest.warns(IdentificationWarning, match="logarithm"):
        models = {law: sfa.models.pooled("y ~ x1", rows, inefficiency=law) for law in ("none", "halfnormal")}
    text = Page(sfa.report({law: quick(model) for law, model in models.items()}, tmp_path / "r.html")).text
    assert text.count("does not look like a logarithm") == 1
    assert "'none', 'halfnormal': The response y" in text


def test_a_report_has_one_pareto_threshold(tmp_path):
    rows = frame().assign(y=lambda rows: rows["y"] + 3 * (rows["unit"] == "farm 9"))
    model = sfa.models.pooled("y ~ x1 + x2", panel(rows), inefficiency="none")
    fits = {"short": quick(model), "long": sample(model, seed=1, retries=0)}
    limits = re.findall(
        r"Pareto k (?:is )?above ([\d.]*\d)", Page(sfa.report(fits, tmp_path / "r.html")).text
    )
    assert len(limits) == 4  # the conclusion, two cautions and a caption
    assert set(limits) == {f"{sfa.loo(fits['short']).good_k:.2f}"}


def test_static_is_set_against_dynamic(tmp_path):
    static = fitted("schmidt_sickles", "sluggish", condition_on_first=True)
    fits = {"static": static, "dynamic": fitted("partial_adjustment", "sluggish")}
    page = Page(sfa.report(fits, tmp_path / "r.html"))
    gap = 100 * (static.efficiency()["mean"] - fits["dynamic"].efficiency()["mean"]).mean()
    assert f"{abs(gap):.1f} percentage points {'above' if gap > 0 else 'below'} the dynamic" in page.text
    assert "Speed of adjustment" in page.drawn


def test_bad_arguments_leave_the_old_file(tmp_path):
    path, comparison = tmp_path / "r.html", sfa.compare({"a": fitted("pooled")})
    path.write_text("old")
    with pytest.raises(ModelError, match="prior odds already"):
        sfa.report(comparison, path, prior_odds={"a": 2})
    with pytest.raises(ModelError, match="failures must"):
        sfa.report(comparison, path, failures=["a"])
    with pytest.raises(SFAError, match=r"must end in \.html"):
        sfa.report(comparison, tmp_path / "r.pdf")
    assert path.read_text() == "old"


def test_importing_the_package_loads_no_template_engine():
    code = "import sys, bayes_sfa; sys.exit('jinja2' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0
