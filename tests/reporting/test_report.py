import base64
import re
import subprocess
import sys
import xml.etree.ElementTree as ET
from html.parser import HTMLParser

import pytest
from reporting.small_fits import NAMES, fitted, frame, own_model, panel, quick

import bayes_sfa as sfa
from bayes_sfa.errors import IdentificationWarning, ModelError, SFAError
from bayes_sfa.fitting.sampling import sample


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.links, self.texts = set(), [], []
        self.feed(path.read_text("utf-8"))
        self.text = " ".join(self.texts)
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


def test_it_leads_with_the_conclusion_and_the_doubts(page):
    order = ["Conclusion", "very strong evidence", "Reasons to distrust it", "could not be fitted"]
    order += [
        "hang on the width",
        "Leave-one-unit-out",
        "'fixed' has no elpd",
        "Ranking",
        "r_hat",
        "Fitted with",
    ]
    places = [page.text.index(words) for words in order]
    assert places == sorted(places)
    assert f"{sfa.marginal_likelihood(fitted('pooled')).log_value:.2f}" in page.texts


def test_it_refers_to_nothing_outside_itself(page):
    assert len(page.images) >= 5
    links = [value for image in page.images for e in image.iter() for k, value in e.items() if "href" in k]
    assert all(link.startswith(("data:", "#")) for link in page.links + links)
    assert not any(words in page.text for words in ["url(", "@import"])


def test_names_stay_text(page):
    assert not page.tags & {"b", "i", "u", "em", "script"}
    assert {*NAMES, "<i>$a$</i>", "<em>T</em>"} <= set(page.texts)
    assert {*NAMES, "<i>$a$</i>"} <= page.drawn


def test_names_in_any_script_and_odd_columns(tmp_path):
    rows = frame().replace({"unit": {"farm 7": "農場"}}).rename(columns={"x1": NAMES[0], "unit": "$u$"})
    model = sfa.models.pooled(f"y ~ `{NAMES[0]}` + x2", sfa.Panel(rows, unit="$u$", time="time"))
    page = Page(sfa.report(quick(model), tmp_path / "r.html"))
    assert {"農場", "$u$"} <= page.drawn
    assert NAMES[0] in page.texts
    assert "b" not in page.tags


@pytest.mark.parametrize(
    ("arguments", "options", "words"),
    [
        (("pooled", "wide"), {}, "the worst 15 of 400 units"),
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
    assert "mean_overstatement" in page.texts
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
