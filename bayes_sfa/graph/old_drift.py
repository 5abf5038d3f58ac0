"""The rule for the unseen drift under which a saved fit of a hand-written model was made."""

from dataclasses import replace

from bayes_sfa.blocks.unseen_drift import BY_TERM, unseen_drift
from bayes_sfa.graph.model import FrontierGraph


def unseen_rule_of(graph: FrontierGraph) -> str:
    return getattr(graph.subject.blocks.inefficiency, "_unseen_rule", BY_TERM) if graph.subject else BY_TERM


def with_unseen_rule(graph: FrontierGraph, rule: str) -> FrontierGraph:
    """The rules of hand-written models differ only in gaps."""
    rows = graph.design.rows
    has_gaps = len(rows.flanked_and_after_gaps()[1]) > 0
    if graph.subject is None or rule == unseen_rule_of(graph) or not (has_gaps and graph.law.guessed):
        return graph
    blocks = graph.subject.blocks
    blocks = replace(blocks, inefficiency=replace(blocks.inefficiency, _unseen_rule=rule))
    drift, unseen = map(graph.law.predictor_names.index, ("drift", "unseen_drift"))
    predictors = graph.predictors[unseen].set(unseen_drift(graph.predictors[drift], rows, rule))
    return replace(graph, subject=replace(graph.subject, blocks=blocks), predictors=predictors)
