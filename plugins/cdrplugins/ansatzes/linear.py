"""The paper's ansatz."""

import attrs
import numpy as np

from cdrframework import Ansatz, Fit, TrainingSet


@attrs.frozen
class Linear(Ansatz):
    """Least squares of exact on noisy values, term by term. With several noise levels, variable-noise CDR.

    A term whose training values are all alike has no line through them. It is rescaled by the ratio of exact
    to noisy if that is clear and plausible, and else left as measured, with a warning.
    """

    def fit(self, training: TrainingSet) -> Fit:
        features, exact = training.levels.transpose(2, 0, 1), training.exact.T
        feature_means, exact_means = features.mean(axis=1), exact.mean(axis=1)
        inverses = np.linalg.pinv(features - feature_means[:, np.newaxis], rtol=1e-10)
        slopes = np.einsum("tlk,tk->tl", inverses, exact - exact_means[:, np.newaxis])
        intercepts = exact_means - (slopes * feature_means).sum(axis=1)

        is_flat = (np.ptp(exact, axis=1) < 1e-9) | (np.ptp(features[..., 0], axis=1) < 1e-12)
        noisy_means = feature_means[:, 0]
        is_clear = np.abs(noisy_means) > 1e-6 + 5 / np.sqrt(training.shots[:, 0].sum(axis=0))
        has_ratio = is_clear & (noisy_means * exact_means > 0.5 * noisy_means**2)
        ratios = np.divide(exact_means, noisy_means, out=np.ones(len(exact)), where=has_ratio)
        slopes[is_flat], intercepts[is_flat] = 0.0, 0.0
        slopes[is_flat, 0] = ratios[is_flat]
        warning = (
            f"The linear fit has nothing to go on in {is_flat.sum()} of {len(exact)} terms, whose training values "
            "are all alike. They were only rescaled, or left as measured."
        )

        names = ["slope"] + [f"slope_at_{scale:g}" for scale in training.noise_scales[1:]]
        return Fit(
            lambda levels: np.einsum("rlt,tl->rt", levels, slopes) + intercepts,
            {**dict(zip(names, slopes.T, strict=True)), "intercept": intercepts},
            (warning,) if is_flat.any() else (),
        )
