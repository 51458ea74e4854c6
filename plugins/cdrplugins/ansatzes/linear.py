"""The paper's ansatz."""

import attrs
import numpy as np
from numpy.typing import NDArray

from cdrframework import Ansatz, Fit, FloatArray, TrainingSet

# A standard deviation of exact values.
_SMALL_SPREAD = 0.02
# Below this R², the scatter around the line hides the spread.
_HIDDEN = 0.5
# Nearer to zero, an offset of a few hundredths spoils the ratio of noisy to exact.
_FAR_FROM_ZERO = 0.25
_WEAKEST_DAMPING = 0.1


@attrs.frozen
class Linear(Ansatz):
    """Least squares of exact on noisy values, term by term. With several noise levels, variable-noise CDR.

    For a term that hardly varies in training, least squares would return the training mean, whatever was measured.
    Such a term is rescaled by its ratio of exact to noisy, or takes the slope of the others, with a warning.
    """

    def fit(self, training: TrainingSet) -> Fit:
        features, exact = training.levels.transpose(2, 0, 1), training.exact.T
        feature_means, exact_means = features.mean(axis=1), exact.mean(axis=1)
        centred_features, centred_exact = features - feature_means[:, np.newaxis], exact - exact_means[:, np.newaxis]
        slopes = np.einsum("tlk,tk->tl", np.linalg.pinv(centred_features, rtol=1e-10), centred_exact)
        intercepts = exact_means - (slopes * feature_means).sum(axis=1)

        # Least squares passes on only the share R² of a true change.
        spreads, noisy_spreads = exact.std(axis=1), training.noisy.std(axis=0)
        r_squared = np.einsum("tkl,tl->tk", centred_features, slopes).var(axis=1) / (spreads**2 + 1e-30)
        covariances = (centred_exact * centred_features[..., 0]).mean(axis=1)
        is_flat = (spreads < 1e-9) | (noisy_spreads < 1e-12) | ((spreads < _SMALL_SPREAD) & (r_squared < _HIDDEN))

        damping_of_others = covariances[~is_flat].sum() / ((spreads[~is_flat] ** 2).sum() + 1e-30)
        flat_slopes, flat_intercepts = _lines_through_the_mean(training, damping_of_others)
        slopes[is_flat] = 0.0
        slopes[is_flat, 0], intercepts[is_flat] = flat_slopes[is_flat], flat_intercepts[is_flat]

        names = ["slope"] + [f"slope_at_{scale:g}" for scale in training.noise_scales[1:]]
        return Fit(
            lambda levels: np.einsum("rlt,tl->rt", levels, slopes) + intercepts,
            {**dict(zip(names, slopes.T, strict=True)), "intercept": intercepts},
            _warnings(is_flat),
        )


def _lines_through_the_mean(training: TrainingSet, damping_of_others: float) -> tuple[FloatArray, FloatArray]:
    """Slopes and intercepts (T,), where training gives one point. Without any slope, values stay as measured."""
    exact, noisy = training.exact.mean(axis=0), training.noisy.mean(axis=0)
    is_clear = np.abs(noisy) > 1e-6 + 5 / np.sqrt(training.shots[:, 0].sum(axis=0))
    has_ratio = is_clear & (noisy * exact > 0.5 * noisy**2)
    slopes = np.divide(exact, noisy, out=np.ones_like(exact), where=has_ratio)
    borrows = ~(has_ratio & (np.abs(exact) > _FAR_FROM_ZERO)) & (damping_of_others > _WEAKEST_DAMPING)
    np.divide(1, damping_of_others, out=slopes, where=borrows)
    return slopes, np.where(borrows, exact - slopes * noisy, 0.0)


def _warnings(is_flat: NDArray[np.bool_]) -> tuple[str, ...]:
    return (
        f"The linear fit has nothing to go on in {is_flat.sum()} of {len(is_flat)} terms, whose training values "
        "hardly vary. They were only rescaled, given the slope of the other terms, or left as measured.",
    ) * bool(is_flat.any())
