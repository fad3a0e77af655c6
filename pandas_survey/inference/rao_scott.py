"""Refers a statistic to the weighted sum of chi-squares that it follows under a design."""

import numpy as np
from scipy import special

from pandas_survey.inference.tests import HypothesisTest
from pandas_survey.kernels.types import Floats

_HALVINGS = 200
_NEAR_THE_MEAN = 1e-4  # a signed root this small leaves the saddlepoint formula at 0/0


def rao_scott_test(title: str, statistic: float, effects: Floats, dof: float) -> HypothesisTest:
    """Test a statistic X that is distributed as Σ λ χ²₁ ÷ (χ²_dof/dof), for design effects λ.

    It is reported as F = X/Σλ on Satterthwaite's (Σλ)²/Σλ² and `dof` degrees of freedom, or as
    chi-squared if `dof` is infinite. The p-value is the saddlepoint's, which is better in the tail.
    """
    shares, f = effects / effects.sum(), float(statistic / effects.sum())
    df, ones = float(1 / (shares @ shares)), np.ones(len(shares))
    if np.isinf(dof):
        pvalue = _upper_tail(f, shares, ones, otherwise=special.chdtrc(df, f * df))
        return HypothesisTest(title, f * df, pvalue, df)
    pvalue = float(special.fdtrc(df, dof, f))
    if dof > 0 and f > 0:
        pvalue = _upper_tail(0, np.append(shares, -f / dof), np.append(ones, dof), otherwise=pvalue)
    return HypothesisTest(title, f, pvalue, df, dof)


def _upper_tail(x: float, scales: Floats, dofs: Floats, *, otherwise: float) -> float:
    """P(Σ scale · χ²_dof > x), by Kuonen's (1999) saddlepoint approximation.

    K(t) = −½ Σ dof · log(1 − 2t · scale) generates the cumulants, and t solves K′(t) = x. With
    w = ±√(2(tx − K)) and v = t√K″, the tail is that of the normal at w + log(v/w)/w.
    """
    if not otherwise < 1:
        return float(otherwise)
    low = 0.5 / scales.min() if scales.min() < 0 else -dofs.sum() / x
    high = 0.5 / scales.max()
    for _ in range(_HALVINGS):
        t = (low + high) / 2
        tilted = scales / (1 - 2 * t * scales)
        low, high = (t, high) if dofs @ tilted < x else (low, t)
    w = np.sign(t) * np.sqrt(max(2 * t * x + dofs @ np.log1p(-2 * t * scales), 0))
    if abs(w) < _NEAR_THE_MEAN:
        return float(otherwise)
    v = t * np.sqrt(2 * dofs @ tilted**2)
    return float(special.ndtr(-w - np.log(v / w) / w))
