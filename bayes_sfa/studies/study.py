"""Run a study: fit what is not yet fitted, and write its tables and reports."""

import os
import warnings
from collections.abc import Callable
from concurrent.futures import Executor
from dataclasses import dataclass
from pathlib import Path

from bayes_sfa.comparison.comparison import Comparison
from bayes_sfa.comparison.groups import comparable_groups
from bayes_sfa.data.names import count
from bayes_sfa.data.writing import replacing
from bayes_sfa.errors import ConvergenceWarning, IdentificationWarning, SFAWarning
from bayes_sfa.fitting.evidence import assess_evidence
from bayes_sfa.fitting.jobs import check_executor, run_jobs
from bayes_sfa.fitting.result import Fit
from bayes_sfa.fitting.tasks import Task, failure_text, fit_key
from bayes_sfa.plots.efficiencies import has_inefficiency
from bayes_sfa.reporting.report import report
from bayes_sfa.studies.study_file import Study, read_study
from bayes_sfa.studies.study_folder import TABLES, StudyFolder
from bayes_sfa.tables import export, write_text


@dataclass(frozen=True, repr=False)
class StudyResult:
    """What `sfa.run_study` returns.

    Attributes
    ----------
    fits : dict of str to Fit
        In the study's order.
    failures : dict of str to str
        Each model that failed, and why.
    reused : tuple of str
        The models whose fits an earlier run had finished.
    reports : tuple of pathlib.Path
        One for each group of models that have the same response and rows.
    """

    fits: dict[str, Fit]
    failures: dict[str, str]
    reused: tuple[str, ...]
    reports: tuple[Path, ...]

    def __repr__(self) -> str:
        return (
            f"<Study: {count(len(self.fits), 'fit')}, {len(self.reused)} reused, "
            f"{len(self.failures)} failed; {', '.join(map(str, self.reports)) or 'no report'}>"
        )


def run_study(
    path: str | os.PathLike[str], out: str | os.PathLike[str], *, executor: Executor | None = None
) -> StudyResult:
    """Fit the models of a study file, and write their fits, tables and report.

    The whole file is checked before anything is fitted. A fit that an earlier run finished is reused if
    its data, model, priors and settings and the package's version are unchanged.

    Parameters
    ----------
    path : str or path
        A TOML file, as docs/command-line.md describes.
    out : str or path
        The folder to write to. It is made if need be.
    executor : concurrent.futures.Executor, optional
        Where to make the fits, with their efficiencies and evidence. The results do not depend on it.

    Returns
    -------
    StudyResult

    Warns
    -----
    SFAWarning
        If a model fails, or cannot be compared with the others; and as `fit` does.

    Examples
    --------
    >>> import pathlib
    >>> import bayes_sfa as sfa
    >>> _ = pathlib.Path("study.toml").write_text('''
    ... data.dataset = "rice_philippines"
    ... models.first = { family = "pooled", formula = "log(PROD) ~ log(AREA) + log(NPK)" }
    ... ''')
    >>> sfa.run_study("study.toml", "study-output").fits["first"].converged
    True
    """
    check_executor(executor)
    result, _ = carry_out(read_study(path), out, executor, say=lambda text: None)
    remarks: list[tuple[str, type[SFAWarning]]] = [
        (f"The model {name} failed. {why}", SFAWarning) for name, why in result.failures.items()
    ]
    remarks += [(_apart(reason), SFAWarning) for reason in comparable_groups(result.fits)[1]]
    for name, fit in result.fits.items():
        remarks += [] if fit.converged else [(f"{name}: {fit.verdict}", ConvergenceWarning)]
        remarks += [(f"{name}: {caution}", IdentificationWarning) for caution in fit._new_cautions]
    for text, kind in remarks:
        warnings.warn(text, kind, stacklevel=2)
    return result


def _apart(reason: str) -> str:
    return f"Some models cannot be compared, so they have separate reports. {reason}"


def carry_out(
    study: Study,
    out: str | os.PathLike[str],
    executor: Executor | None,
    say: Callable[[str], None],
    figures: tuple[str, ...] = (),
) -> tuple[StudyResult, list[Comparison]]:
    """`run_study`, which tells `say` its progress and gives no warnings. `figures` are saved for each fit."""
    folder = StudyFolder(out)
    keys = {name: fit_key(model, study.settings) for name, model in study.models.items()}
    with folder.claimed():
        fits, failures = folder.resume(keys), {}
        reused = tuple(name for name in study.models if name in fits)
        waiting = [name for name in study.models if name not in fits]
        for name in reused:
            say(f"{name}: unchanged, so its fit is reused")
        if waiting:
            say(f"Fitting {', '.join(waiting)}")
        tasks = [Task.of(study.models[name], study.settings) for name in waiting]
        for index, outcome in run_jobs(Task.run_and_analyse, tasks, executor):
            name = waiting[index]
            if isinstance(outcome, Exception):
                failures[name] = failure_text(outcome)
                say(f"{name}: failed")
            else:
                folder.save(name, outcome, keys[name])
                fits[name] = outcome
                say(f"{name}: {'converged' if outcome.converged else 'NOT converged'}")

        if fits:
            say("Writing the tables")
        for name, fit in fits.items():
            try:
                assess_evidence(fit)
                _write_outputs(folder, name, fit, figures)
            except Exception as error:
                failures[name] = f"It was sampled, but its results could not be made. {failure_text(error)}"
        failures = {name: failures[name] for name in study.models if name in failures}
        fits = {name: fits[name] for name in study.models if name not in failures}
        for name, why in failures.items():
            write_text(f"{why}\n", folder.file(name, "error.txt"))
        comparisons, reports = _write_reports(folder, study, fits, failures, say)
    return StudyResult(fits, failures, reused, tuple(reports)), comparisons


def _write_outputs(folder: StudyFolder, name: str, fit: Fit, figures: tuple[str, ...]) -> None:
    for table in TABLES:
        if table == "summary" or has_inefficiency(fit):
            export(getattr(fit, table)(), folder.file(name, f"{table}.csv"))
    for figure in figures:
        with replacing(folder.file(name, f"{figure}.png")) as scratch:
            getattr(fit.plot, figure)().savefig(scratch, format="png", dpi=150)


def _write_reports(
    folder: StudyFolder,
    study: Study,
    fits: dict[str, Fit],
    failures: dict[str, str],
    say: Callable[[str], None],
) -> tuple[list[Comparison], list[Path]]:
    (groups, reasons), comparisons, reports = comparable_groups(fits), [], []
    for reason in reasons:
        say(_apart(reason))
    for number, group in enumerate(groups, 1):
        comparison = Comparison(group, prior_odds={name: study.prior_odds[name] for name in group})
        suffix = "" if number == 1 else f"-{number}"
        part = f" (report {number} of {len(groups)}: the others' models have another response or other rows)"
        title = study.title + part if len(groups) > 1 else study.title
        comparison.export(folder.root / f"comparison{suffix}.csv")
        reports.append(
            report(comparison, folder.root / f"report{suffix}.html", title=title, failures=failures)
        )
        comparisons.append(comparison)
        say(f"\n{comparison}\n")
    return comparisons, reports
