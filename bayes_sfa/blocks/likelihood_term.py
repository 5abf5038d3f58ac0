"""The block of a potential that belongs to the likelihood."""

from typing import Any

import pymc as pm
import pytensor.tensor as pt

_TERM = "sfa.LikelihoodTerm"  # the name of its expression, which copies of a model keep


def LikelihoodTerm(name: str, logp: Any) -> Any:
    """A term of the log-likelihood, such as a Jacobian, in the PyMC model that is being written.

    A plain ``pm.Potential`` is taken as part of the prior, which the evidence normalises again. This is
    added as it stands, so keep its constants. It belongs to no single unit, so there is no cross-validation.

    Parameters
    ----------
    name : str
    logp : expression
        Its elements are summed.

    Returns
    -------
    pytensor.tensor.TensorVariable

    Examples
    --------
    >>> import pymc as pm
    >>> import bayes_sfa as sfa
    >>> with pm.Model():
    ...     lam = pm.Uniform("lam", -1, 1)
    ...     term = sfa.LikelihoodTerm("jacobian", 6 * pm.math.log(1 - lam**2))
    """
    marked = pt.as_tensor(logp, dtype="float64").copy(name=_TERM)
    return pm.Potential(name, marked + 0.0)


def is_likelihood_term(potential: Any) -> bool:
    return potential.owner is not None and any(part.name == _TERM for part in potential.owner.inputs)
