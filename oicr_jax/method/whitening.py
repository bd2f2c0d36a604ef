"""A linear layer that evens out a frozen backbone's features. It is measured once, on the host."""

from collections.abc import Iterable
from typing import Any

import numpy as np
from jaxtyping import Float

_LEAST_VARIANCE = 1e-6  # as a share of the largest. Below that there is only rounding


def whitening(
    photos: Iterable[Float[np.ndarray, "... D"]], count: int, total_variance: float, damping: float = 0.0
) -> dict[str, np.ndarray]:
    """The kernel and bias that give the first `count` principal components, each over the fourth root of its variance.

    Whitening them fully would drown the large ones, which hold the objects, in the small ones. `damping`, a share of
    the mean variance, is added to each before the root, so that directions which hold only noise stay small. The
    variances of the result add up to `total_variance`.
    """
    mean, covariance = _mean_and_covariance(photos)
    variances, axes = np.linalg.eigh(covariance)  # the smallest first
    variances = np.maximum(variances[::-1][:count], 1e-12)

    damped = np.maximum(variances + damping * variances.mean(), _LEAST_VARIANCE * variances[0])
    factors = damped**-0.25
    factors *= np.sqrt(total_variance / (variances * factors**2).sum())
    kernel = axes[:, ::-1][:, :count] * factors
    return {"kernel": kernel.astype(np.float32), "bias": (-mean @ kernel).astype(np.float32)}


def _mean_and_covariance(photos: Iterable[Float[np.ndarray, "... D"]]) -> tuple[np.ndarray, np.ndarray]:
    moments: Any = 0
    for features in photos:
        rows = features.reshape(-1, features.shape[-1]).astype(np.float32)
        rows = np.pad(rows, ((0, 0), (0, 1)), constant_values=1)  # so one product gives sums and the count too
        moments = moments + (rows.T @ rows).astype(np.float64)
    moments /= moments[-1, -1]

    mean = moments[-1, :-1]
    return mean, moments[:-1, :-1] - np.outer(mean, mean)
