"""What can be seen to be amiss before a model is fitted."""

from bayes_sfa.data.design import Design
from bayes_sfa.models.defaults import Scales


def doubts_about(design: Design, scales: Scales) -> list[str]:
    """Cautions about the data. They are warned of when the model is made, and stay with its fits."""
    y, response = design.y, design.response
    if "log" not in response and y.min() >= 0 and (scales.pooled > 3 or y.max() > 100):
        return [
            f"The response {response} runs from {y.min():.4g} to {y.max():.4g}, so it does not look "
            f'like a logarithm. Efficiency is exp(-u), which needs logs: write "log({response}) ~ ...".'
        ]
    return []
