"""The prior of one factor, and its update by expectation propagation (Minka, 2001).

A factor has mean 1 and a gamma distribution. Its family's standard deviation, the *width*, is unknown too. A narrow one
pools the family. A wide one makes most of it nearly 0 and a few large.
"""

from functools import cache
from typing import NamedTuple

import numpy as np

from cdrframework import FloatArray, IntArray
from cdrplugins.ansatzes.twin import constants

WIDTHS = 0.02 * 2.0 ** np.arange(9)
# A hypothesis is a width, without outliers and then with them.
_HYPOTHESES = np.tile(WIDTHS, 2)
# Data that no other hypothesis can explain at all must still find one.
_ALL_BUT_RULED_OUT = -100.0


class Gaussians(NamedTuple):
    means: FloatArray
    variances: FloatArray


@cache
def _mixtures() -> tuple[FloatArray, FloatArray, FloatArray]:
    """Each gamma distribution as Gaussians that fit overlapping slices of it: their shares, means and variances."""
    from scipy import special

    scores, knots = np.linspace(-3.6, 4.8, 421), np.linspace(-3.6, 4.8, 22)
    slices = np.maximum(1 - np.abs(scores - knots[:, np.newaxis]) / 0.4, 0) * np.exp(-(scores**2) / 2)
    shares, slices = slices.sum(axis=1) / slices.sum(), slices / slices.sum(axis=1, keepdims=True)
    values = special.gammainccinv(WIDTHS[:, np.newaxis] ** -2, special.ndtr(-scores))
    values /= (values @ (shares @ slices))[:, np.newaxis]
    means = values @ slices.T
    return shares, means, np.maximum(values**2 @ slices.T - means**2, 0)


def belief_in(usual_width: float | None) -> FloatArray:
    """The logarithm of each hypothesis's prior odds.

    With no usual width, all below 1 are equally likely, and there are no outliers. Wider ones would put most
    factors at 0.
    """
    if usual_width is None:
        return np.where(np.append(WIDTHS < 1, np.zeros(len(WIDTHS))), 0.0, _ALL_BUT_RULED_OUT)
    return np.asarray(-((np.log(_HYPOTHESES / usual_width) / constants.WIDTH_DOUBT) ** 2) / 2)


def updated(
    cavities: Gaussians, families: IntArray, beliefs: FloatArray, width_of_outliers: float
) -> tuple[Gaussians, FloatArray]:
    """The Gaussian *sites* that stand in for the priors, and the families' widths.

    A factor's cavity is what the data and all other priors say of it. `beliefs` are by family and hypothesis.
    """
    shares, means, variances = _mixtures()
    # Z[j, w, k] = share_k N(m_j; mean_wk, u_j + variance_wk), for a cavity N(m_j, u_j)
    precisions = 1 / (variances + cavities.variances[:, np.newaxis, np.newaxis])
    gaps = means - cavities.means[:, np.newaxis, np.newaxis]
    pulls = gaps * precisions
    odds = -0.5 * gaps * pulls
    odds -= odds.max(axis=(1, 2), keepdims=True)
    np.exp(odds, out=odds)
    odds *= np.sqrt(precisions)
    odds *= shares

    # p(h | data) ~ p(h) times the product of Z[j, h], for a hypothesis h
    plain = np.eye(len(WIDTHS))
    mixing = np.vstack([plain, plain + constants.OUTLIER_SHARE * (np.isclose(WIDTHS, width_of_outliers) - plain)])
    by_width = odds @ np.ones(len(shares))
    evidence = by_width @ mixing.T + 1e-300
    belief = beliefs.copy()
    np.add.at(belief, families, np.log(evidence))
    belief = np.exp(belief - belief.max(axis=1, keepdims=True))
    belief /= belief.sum(axis=1, keepdims=True)
    weights = (belief[families] / evidence) @ mixing
    odds *= (weights / (weights * by_width).sum(axis=1, keepdims=True))[:, :, np.newaxis]

    # alpha = d log Z / dm and beta = -d alpha / dm. The site N(m + alpha (u + v), v), with v = 1 / beta - u, gives the
    # posterior the right mean and variance. Where v would be negative or huge, the mean alone is matched.
    alpha = np.einsum("jwk,jwk->j", odds, pulls)
    pulls -= alpha[:, np.newaxis, np.newaxis]
    precisions -= np.square(pulls, out=pulls)
    beta = np.einsum("jwk,jwk->j", odds, precisions)
    posterior, widths = cavities.means + alpha * cavities.variances, np.sqrt(belief @ mixing @ WIDTHS**2)
    widest = widths[families] ** 2 + (posterior - 1) ** 2
    sites = np.clip(1 / np.maximum(beta, 1e-300) - cavities.variances, 1e-12, widest)
    return Gaussians(posterior + alpha * sites, sites), widths
