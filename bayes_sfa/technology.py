"""Technologies, which go wherever a formula does.

A technology says which columns are outputs, inputs and prices. The side, homogeneity, elasticities, returns
to scale, regularity and productivity then follow from it.
"""

from collections.abc import Mapping, Sequence
from typing import Any

import pandas as pd

from bayes_sfa.formulas.technology import Technology
from bayes_sfa.formulas.technology_options import make_technology

__all__ = ["Technology", "cost", "input_distance", "output_distance", "production"]

type _Columns = str | Sequence[str]
type _Points = str | pd.DataFrame | Mapping[str, Any]


def production(
    output: str,
    inputs: _Columns,
    *,
    form: str = "translog",
    trend: str | None = None,
    neutral: bool = True,
    controls: _Columns | None = None,
    logged: bool | _Columns = False,
    constant_returns: bool = False,
    zeros: _Columns | None = None,
    divisor: _Columns | None = None,
    impose: _Columns | None = None,
    impose_at: _Points = "rows",
) -> Technology:
    """A production function. Returns to scale are the sum of the inputs' elasticities.

    ::

        log y = f(x, t) + v - u

    Parameters
    ----------
    output : str
    inputs : str or list of str
    form : {"translog", "cobb-douglas"}
        A translog's logs are centred, so its first-order coefficients are the elasticities at the
        geometric means. Its squares are not halved.
    trend : str, optional
        A numeric column, or the panel's time column. It enters as t, and in a translog as t² too.
    neutral : bool
        If false, the trend also multiplies each log.
    controls : str or list of str, optional
        Further terms, as a right-hand side such as ``"age + C(region)"``.
    logged : bool, str or list of str
        The columns that are natural logs already; ``True`` for all but the trend and the controls.
    constant_returns : bool
        Impose returns to scale of 1.
    zeros : str or list of str, optional
        Inputs that are often zero; for a cost or input distance function, outputs. Each gets Battese's
        (1997) dummy, and its zeros are put at the geometric mean of its other values.
    divisor : str or list of str, optional
        The column that divides the others of its group, where homogeneity is imposed. By default it is the
        last. It decides which coefficients are shown; the default priors treat all columns alike.
    impose : {"monotonicity", "curvature"} or a list of both, optional
        Truncate the prior to the frontiers that obey these conditions.
    impose_at : {"rows", "means"}, DataFrame or dict
        At every row, at the geometric means, or at points that are given in the data's own columns.

    Returns
    -------
    Technology

    Examples
    --------
    >>> import bayes_sfa as sfa
    >>> sfa.technology.production("PROD", inputs=["AREA", "LABOR"], form="cobb-douglas", trend="YEARDUM")
    <Cobb–Douglas production function: log(PROD) ~ log(AREA) + log(LABOR) + YEARDUM>
    """
    return make_technology(
        "production",
        outputs=output,
        inputs=inputs,
        form=form,
        trend=trend,
        neutral=neutral,
        controls=controls,
        logged=logged,
        constant_returns=constant_returns,
        zeros=zeros,
        divisor=divisor,
        impose=impose,
        impose_at=impose_at,
    )


def cost(
    cost: str,
    outputs: _Columns,
    prices: _Columns | None = None,
    *,
    form: str = "translog",
    trend: str | None = None,
    neutral: bool = True,
    controls: _Columns | None = None,
    logged: bool | _Columns = False,
    constant_returns: bool = False,
    zeros: _Columns | None = None,
    divisor: _Columns | None = None,
    impose: _Columns | None = None,
    impose_at: _Points = "rows",
) -> Technology:
    """A cost function, homogeneous of degree one in prices.

    ::

        log(C / w_K) = f(y, w / w_K, t) + v + u

    The prices' elasticities are cost shares. Returns to scale are 1 over the sum of the outputs'. Leave
    `prices` out if all units face the same ones. The options are those of `production`.

    Examples
    --------
    >>> import bayes_sfa as sfa
    >>> sfa.technology.cost("cost", outputs="output", prices=["labor", "fuel"])
    <Translog cost function: log(cost / fuel) ~ quadratic(log(output), log(labor / fuel))>
    """
    return make_technology(
        "cost",
        cost=cost,
        outputs=outputs,
        inputs=prices,
        form=form,
        trend=trend,
        neutral=neutral,
        controls=controls,
        logged=logged,
        constant_returns=constant_returns,
        zeros=zeros,
        divisor=divisor,
        impose=impose,
        impose_at=impose_at,
    )


def input_distance(
    outputs: _Columns,
    inputs: _Columns,
    *,
    form: str = "translog",
    trend: str | None = None,
    neutral: bool = True,
    controls: _Columns | None = None,
    logged: bool | _Columns = False,
    constant_returns: bool = False,
    zeros: _Columns | None = None,
    divisor: _Columns | None = None,
    impose: _Columns | None = None,
    impose_at: _Points = "rows",
) -> Technology:
    """An input distance function: by how much all inputs could shrink, for the same outputs.

    ::

        log x_K = f(y, x / x_K, t) + v + u

    The inputs' elasticities are shadow cost shares. Returns to scale are 1 over the sum of the outputs'.
    The options are those of `production`.

    Examples
    --------
    >>> import bayes_sfa as sfa
    >>> sfa.technology.input_distance(outputs=["loans", "deposits"], inputs=["staff", "capital"]).side
    'cost'
    """
    return make_technology(
        "input_distance",
        outputs=outputs,
        inputs=inputs,
        form=form,
        trend=trend,
        neutral=neutral,
        controls=controls,
        logged=logged,
        constant_returns=constant_returns,
        zeros=zeros,
        divisor=divisor,
        impose=impose,
        impose_at=impose_at,
    )


def output_distance(
    outputs: _Columns,
    inputs: _Columns,
    *,
    form: str = "translog",
    trend: str | None = None,
    neutral: bool = True,
    controls: _Columns | None = None,
    logged: bool | _Columns = False,
    constant_returns: bool = False,
    zeros: _Columns | None = None,
    divisor: _Columns | None = None,
    impose: _Columns | None = None,
    impose_at: _Points = "rows",
) -> Technology:
    """An output distance function: by how much all outputs could grow, from the same inputs.

    ::

        log y_M = f(y / y_M, x, t) + v - u

    The outputs' elasticities are shadow revenue shares. Returns to scale are the sum of the inputs'. The
    options are those of `production`.

    Examples
    --------
    >>> import bayes_sfa as sfa
    >>> sfa.technology.output_distance(outputs=["crops", "milk"], inputs="land", form="cobb-douglas")
    <Cobb–Douglas output distance function: log(milk) ~ log(crops / milk) + log(land)>
    """
    return make_technology(
        "output_distance",
        outputs=outputs,
        inputs=inputs,
        form=form,
        trend=trend,
        neutral=neutral,
        controls=controls,
        logged=logged,
        constant_returns=constant_returns,
        zeros=zeros,
        divisor=divisor,
        impose=impose,
        impose_at=impose_at,
    )
