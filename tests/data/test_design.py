import pickle

import formulaic
import numpy as np
import pandas as pd
import pytest

from bayes_sfa.data import datasets
from bayes_sfa.data.panel import Panel
from bayes_sfa.errors import DataError, FormulaError
from bayes_sfa.formulas.design import build_design
from bayes_sfa.formulas.variables import log_derivatives


@pytest.fixture
def frame():
    rng = np.random.default_rng(1)
    return pd.DataFrame(
        {
            "firm": np.repeat(np.arange(10), 12),
            "year": np.tile(np.arange(1986, 1998), 10),
            "region": rng.choice(["east", "north", "west"], 120),
            "owner": rng.choice(["private", "state"], 120),
            **{
                name: rng.lognormal(size=120) for name in ["q", "K", "L", "fuel", "área sown", "yield", "a.b"]
            },
        }
    )


def design(formula, frame, sides=None, **options):
    return build_design(formula, Panel(frame, "firm", "year"), sides, **options)


@pytest.mark.parametrize(
    "terms",
    [
        "log(K) + exp(L) + year + I(year**2)",
        "0 + region + owner",
        "region * owner * log(K)",
        "region:owner + log(K):C(year) - 1",
        "(K + L + fuel)**2 - K:L",
        "center(K) + scale(log(L)) + I(K > 1) + I(-K / L + 2)",
        "`área sown` + log(`área sown`)",
    ],
)
def test_values_and_labels_are_formulaics(frame, terms):
    y, x = formulaic.model_matrix(f"log(q) ~ {terms}", frame, context={})
    ours = design(f"log(q) ~ {terms}", frame.sample(frac=1, random_state=0))
    assert ours.x.columns == tuple(x.columns) and ours.response == "log(q)"
    np.testing.assert_allclose(ours.x.values, x.to_numpy(dtype=float), atol=1e-12)
    np.testing.assert_allclose(ours.y, y.to_numpy()[:, 0])
    assert ours.x.intercept == (0 if "Intercept" in x else None) and ours.x.values.flags.c_contiguous


def test_other_spellings(frame):
    x = design("q ~ np.log(yield) + sqrt(a.b) + {K^2} + FUEL + I(region == 'west')", frame).x
    expected = [np.log(frame["yield"]), frame["a.b"] ** 0.5, frame.K**2, frame.fuel, frame.region == "west"]
    np.testing.assert_allclose(x.values[:, 1:], np.column_stack(expected))


def test_translog(frame):
    x = design("q ~ translog(K, L/fuel)", frame).x
    a, b = (np.log(v / np.prod(v) ** (1 / len(v))) for v in (frame.K, frame.L / frame.fuel))
    assert x.columns[1:] == ("log(K)", "log(L / fuel)", "log(K)^2", "log(L / fuel)^2", "log(K):log(L / fuel)")
    np.testing.assert_allclose(x.values[:, 1:], np.column_stack([a, b, a * a, b * b, a * b]), atol=1e-12)
    assert x.first_order == [1, 2]


def test_log_derivatives_hold_the_centring_fixed(frame):
    made = design("q ~ translog(K, L/K) + center(log(fuel)):owner + sqrt(K) + I(K > 1) + year", frame)
    a, b = made.x.values[:, 1], made.x.values[:, 2]
    derivatives = log_derivatives(made)
    assert set(derivatives) == {"K", "L", "fuel"}
    expected = pd.DataFrame(0.0, index=frame.index, columns=made.x.columns)
    expected.iloc[:, 1:7] = np.column_stack(
        [a * 0 + 1, a * 0 - 1, 2 * a, -2 * b, b - a, np.sqrt(frame.K) / 2]
    )
    np.testing.assert_allclose(derivatives["K"], expected, atol=1e-12)
    np.testing.assert_allclose(derivatives["fuel"][:, -1], frame.owner == "state", atol=1e-12)
    mask = frame.K.to_numpy() > 1
    part = pickle.loads(pickle.dumps(made.take(mask)))
    np.testing.assert_allclose(log_derivatives(part)["K"], expected[mask], atol=1e-12)


def test_take_renumbers_units_and_keeps_periods(frame):
    made = design("q ~ K", frame, {"sigma_u": "L"})
    mask = (frame.firm.isin([3, 7]) & (frame.year > 1994)).to_numpy()
    part = made.take(mask)
    rows = part.rows
    assert (rows.unit.tolist(), rows.starts.tolist()) == ([0, 0, 0, 1, 1, 1], [0, 3, 6])
    assert rows.units.tolist() == [3, 7] and rows.units.name == "firm" and rows.balanced
    assert rows.periods.to_dict() == {9: 1995, 10: 1996, 11: 1997}
    assert rows.index[-1] == (7, 1997) and rows.index.names == ["firm", "year"]
    np.testing.assert_allclose(
        rows.unit_means(part.covariates["sigma_u"].values)[:, 1], frame[mask].groupby("firm").L.mean()
    )


def test_one_mask_drops_rows_from_every_formula_and_leaves_gaps(frame):
    frame.loc[1, "K"] = frame.loc[3, "region"] = frame.loc[5, "fuel"] = np.nan
    frame.loc[frame.firm == 4, "q"] = np.nan
    with pytest.raises(DataError, match=r"'K' is missing in 1 row: \(firm 0, year 1987\).*'region'.*drop"):
        design("q ~ translog(K)", frame, {"sigma_u": "region"})
    made = design("q ~ translog(K)", frame, {"sigma_u": "region"}, missing="drop")
    assert made.dropped == 14 and made.columns_used == ("q", "K", "region")
    assert made.rows.period[:4].tolist() == [0, 2, 4, 5] and not made.rows.balanced
    assert len(made.covariates["sigma_u"].values) == 106 and 4 not in made.rows.units
    assert made.x.values[:, 1].mean() == pytest.approx(0, abs=1e-12)


@pytest.mark.parametrize(
    ("names", "expected"),
    [
        ("K", ["log(K)"]),
        ("log( K )+np.log(L)", ["log(K)", "log(L)"]),
        (["year", "I(year^2)"], ["year", "I(year ** 2)"]),
        ("year", ["year"]),
        ("fuel", ["log(fuel)"]),
        ("region", ["region[T.north]", "region[T.west]"]),
        ("region[T.west] + log(K)**2", ["log(K)^2", "region[T.west]"]),
        ("log(L):log(K)", ["log(K):log(L)"]),
        ("translog(K,L)", ["log(K)", "log(L)", "log(K)^2", "log(L)^2", "log(K):log(L)"]),
    ],
)
def test_select(frame, names, expected):
    x = design("q ~ translog(K, L) + year + I(year**2) + region + log(fuel) + I(log(fuel)**2)", frame).x
    assert [x.columns[j] for j in x.select(names, "correlated")] == expected


def test_select_lists_the_valid_names(frame):
    with pytest.raises(FormulaError, match=r"slow: 'log\(fuel\)' is not .* 'Intercept', 'log\(K\)'"):
        design("q ~ log(K)", frame).x.select("K + log(fuel)", "slow")


def test_badly_scaled_terms_are_not_collinear(frame):
    assert len(design("q ~ year + I(year**2) + I(year**3) + I(K * 1e-20)", frame).x.columns) == 5


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("q ~ log(fule)", "no column 'fule'. Did you mean 'fuel'"),
        ("q ~ k", "no column 'k'. Did you mean 'K'"),
        ("q ~ log(K) + year + log(L) + log(K*L)", r"'log\(K \* L\)' is .* of 'log\(K\)', 'log\(L\)'\."),
        ("q ~ year + I(year**2) + I((year - 1990)**2)", "collinear"),
        ("q ~ C(year) + year", "collinear terms: 'year'"),
        ("q ~ I(K / K)", "same in every row"),
        ("q ~ translog(K, L) + log(K)", r"'log\(K\)' more than once"),
        ("q ~ translog(log(K))", "takes the logs itself"),
        ("q ~ year**2", r"I\(year \*\* 2\)"),
        ("q ~ log(K):log(K)", "by itself"),
        ("q ~ K/L", r"I\(K / L\)"),
        ("q ~ K - L", "removes a term"),
        ("q ~ 2:K", "cannot be read"),
        ("q/L ~ K", "one numeric response"),
        ("q ~ q + K", "both sides"),
        ("K + L", "needs a response"),
        ("q ~ log(K", "never closed"),
        ("q ~ K L", "back quotes"),
        ("q ~ ln(K)", "Did you mean 'log'"),
        ("q ~ I(region == 'West')", "never 'West'"),
        ("q ~ C(firm) * C(year) + K", r"more terms \(121\) than there are rows \(120\)"),
        ("q ~ C(K)", "120 different values"),
    ],
)
def test_formula_errors(frame, formula, message):
    with pytest.raises(FormulaError, match=message):
        design(formula, frame)


@pytest.mark.parametrize(
    ("formula", "value", "message"),
    [
        ("q ~ log(K)", 0.0, r"K is zero in 1 row: \(firm 1, year 1987\)"),
        ("q ~ translog(L, K)", -1.0, r"K is negative in 1 row: \(firm 1, year 1987\)"),
        ("log(K) ~ L", 0.0, "response.*K is zero"),
        ("q ~ K", np.inf, r"'K' is infinite in 1 row: \(firm 1, year 1987\)"),
        ("q ~ I(L / K > 1)", 0.0, "L / K is infinite or undefined"),
        ("q ~ K", "oops", r"'oops' in 1 row: \(firm 1, year 1987\)"),
        ("q ~ log(K)", "oops", r"'oops' in 1 row"),
        ("region ~ K", 1.0, "response region needs numbers"),
        ("I(0 * q) ~ K", 1.0, "is constant"),
    ],
)
def test_data_errors(frame, formula, value, message):
    frame["K"] = frame.K.astype(object)
    frame.loc[13, "K"] = value
    with pytest.raises(DataError, match=message):
        design(formula, frame)


@pytest.mark.parametrize("disguise", [lambda k: k.astype(str), lambda k: k.astype(str).astype("category")])
def test_numbers_held_as_text_never_become_dummies(frame, disguise):
    with pytest.raises(DataError, match="numbers as text"):
        design("q ~ K", frame.assign(K=disguise(frame.K.round(1))))


def test_numbers_among_many_copies_of_one_word_never_become_dummies(frame):
    with pytest.raises(DataError, match="20 numbers, but also 'secret'"):
        design("q ~ K", frame.assign(K=frame.K.astype(str).where(frame.index < 20, "secret")))


def test_a_category_typed_in_two_ways(frame):
    frame.loc[0, "owner"] = "State"
    with pytest.raises(DataError, match=r"'State', 'state'.*C\(owner\)"):
        design("q ~ owner", frame)
    assert len(design("q ~ C(owner)", frame).x.columns) == 3


def test_sides_name_their_option(frame):
    sides = design("q ~ K", frame, {"sigma_u": "0 + L", "sigma_v": "1"}).covariates
    assert (sides["sigma_u"].columns, sides["sigma_v"].columns) == (("L",), ("Intercept",))
    for side in ["age", "L + I(2 * L)", "q ~ L", "open('x')", 3]:
        with pytest.raises(FormulaError, match=r"^sigma_u"):
            design("q ~ K", frame, {"sigma_u": side})


@pytest.mark.parametrize(
    "term",
    [
        "I(open('{path}', 'w'))",
        "{{__import__('pathlib').Path('{path}').touch()}}",
        "I(K.to_csv('{path}'))",
        "np.savetxt('{path}', K)",
        "I((K).T)",
        "I(K.values)",
        "I(K[0])",
        "I((lambda: K)())",
        "I(K if L else q)",
        "log(K, out=L)",
        "log(*K)",
        "I(K * 'a')",
        "I(K + tmp_path)",
        "I(log)",
    ],
)
def test_a_formula_cannot_run_python(frame, term, tmp_path):
    with pytest.raises(FormulaError):
        design("q ~ " + term.format(path=tmp_path / "made"), frame)
    assert not list(tmp_path.iterdir())


def test_a_column_name_is_never_code(frame):
    name = "__import__('os').getpid() ~ +"
    x = design(f"q ~ log(`{name}`)", frame.rename(columns={"K": name})).x
    np.testing.assert_allclose(x.values[:, 1], np.log(frame.K))


def test_least_squares_on_a_bundled_panel():
    made = build_design("log(gsp) ~ log(pcap) + log(pc) + log(emp) + unemp", datasets.load("produc"))
    # Munnell's pooled regression.
    np.testing.assert_allclose(
        np.linalg.lstsq(made.x.values, made.y)[0], [1.643, 0.155, 0.309, 0.594, -0.007], atol=1e-3
    )
