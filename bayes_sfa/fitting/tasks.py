"""A fit still to be made, in a form that can be sent to another process."""

import hashlib
import json
import warnings
from contextlib import suppress
from dataclasses import dataclass
from typing import Any, Self

from bayes_sfa.data.storage import fingerprint
from bayes_sfa.errors import ModelError, SFAError
from bayes_sfa.fitting import storage
from bayes_sfa.fitting.evidence import assess_evidence, loo
from bayes_sfa.fitting.result import Fit
from bayes_sfa.fitting.sampling import sample
from bayes_sfa.fitting.saved_calls import describe_call
from bayes_sfa.models.factory import FactoryCall, FrontierModel
from bayes_sfa.models.refitting import rebuilt
from bayes_sfa.priors.prior import Choice


@dataclass(frozen=True, eq=False)
class Task:
    """A factory's call, its resolved priors and the sampler's settings, none of which holds code."""

    call: FactoryCall
    choices: dict[str, Choice]
    settings: dict[str, Any]
    version: str

    @classmethod
    def of(cls, model: FrontierModel, settings: dict[str, Any]) -> Self:
        description = model._subject.description
        return cls(description.call, dict(description.priors), settings, _version())

    def run(self) -> Fit:
        if self.version != _version():
            raise ModelError(
                f"A worker has bayes_sfa {_version()}, but the fit was asked for by {self.version}. "
                "Install the same version on every machine."
            )
        return sample(rebuilt(self.call, self.choices), **self.settings)

    def run_and_analyse(self) -> Fit:
        """The fit with its efficiencies, evidence and cross-validation, which travel back with it."""
        fit = self.run()
        for step in (Fit.efficiency, assess_evidence, _quiet_loo):
            with suppress(SFAError):  # whoever asks for that result gets the error
                step(fit)
        return fit


def _quiet_loo(fit: Fit) -> None:
    """A comparison reports high Pareto shapes itself."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Estimated shape parameter of Pareto")
        loo(fit)


def _version() -> str:
    return storage.versions()["bayes-sfa"]


def fit_key(model: FrontierModel, settings: dict[str, Any]) -> str:
    """A hash of all that decides a fit's draws."""
    deciding = {name: value for name, value in settings.items() if name != "cores"}
    description = model._subject.description
    parts = [
        fingerprint(description.call.panel),
        json.loads(storage.to_json(describe_call(description))),
        deciding,
        _version(),
    ]
    return hashlib.sha256(json.dumps(parts, sort_keys=True).encode()).hexdigest()


def failure_text(error: Exception) -> str:
    """Our own errors speak for themselves; others need their type."""
    return str(error) if isinstance(error, SFAError) else f"{type(error).__name__}: {error}".rstrip(": ")
