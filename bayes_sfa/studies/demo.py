"""The study behind ``bayes-sfa demo``."""

from collections.abc import Callable
from pathlib import Path

from bayes_sfa.studies.study import StudyResult, carry_out
from bayes_sfa.studies.study_file import make_study
from bayes_sfa.studies.study_folder import FIGURES
from bayes_sfa.tables import as_text

STUDY = {
    "title": "Dynamic frontiers for Philippine rice farms",
    "data": {"dataset": "rice_philippines"},
    "defaults": {"family": "dynamic", "formula": "log(PROD) ~ log(AREA) + log(LABOR) + log(NPK) + YEARDUM"},
    "sampler": {"seed": 1},
    "models": {
        "common": {"effects": "common"},
        "random": {"effects": "random"},
        # Each term costs eight coefficients, which only 43 farms inform.
        "chamberlain": {"effects": "chamberlain", "correlated": "log(AREA)"},
    },
}


def run_demo(out: str, say: Callable[[str], None]) -> StudyResult:
    say(
        "Comparing three dynamic frontiers on 43 Philippine rice farms over 8 years.\n"
        "The first run after installing compiles for a minute or two; later runs do not.\n"
    )
    result, comparisons = carry_out(make_study(STUDY, Path("demo")), out, None, say, FIGURES)
    for comparison in comparisons:
        name = comparison.table.index[0]
        fit, ranks = result.fits[name], result.fits[name].ranks()
        say(f"The first model in the comparison, {name}:\n\n{fit}\n")
        say(f"Its most and least efficient farms\n{as_text(ranks.iloc[[0, 1, 2, -3, -2, -1]])}\n")
    say(f"Fits, tables and plots: {Path(out, 'models')}")
    return result
