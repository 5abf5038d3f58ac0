"""The errors and warnings that the package raises."""


class SFAError(ValueError):
    """Base of every error about the user's input."""


class DataError(SFAError):
    """A file, a table or some of its rows cannot be used."""


class FormulaError(SFAError):
    """A formula cannot be read, or gives terms that cannot be estimated."""


class ModelError(SFAError):
    """A model's options are wrong, or the model cannot give what was asked of it."""


class PriorError(SFAError):
    """A prior is misnamed, or does not suit its parameter."""


class FitFileError(SFAError):
    """A fit cannot be written to a file, or read from one."""


class StudyError(SFAError):
    """A study file is wrong, or the study cannot be run where it was asked to."""


class SFAWarning(UserWarning):
    """Base of every warning about a result."""


class ConvergenceWarning(SFAWarning):
    """A sampler, an optimiser or a Monte Carlo estimate has not settled."""


class IdentificationWarning(SFAWarning):
    """The answer comes from the prior or the specification more than from the data."""
