"""The kernel test person by person, as the thesis writes it: the benchmark's slow baseline."""

import numpy as np

KERNELS = {
    "epanechnikov": lambda u: 0.75 * (1 - u**2) * (np.abs(u) <= 1),
    "uniform": lambda u: 0.5 * (np.abs(u) <= 1),
    "gaussian": lambda u: np.exp(-(u**2) / 2) / np.sqrt(2 * np.pi),
}


def weights(x, at, h, kernel="epanechnikov"):
    """Eq. (3.1): one row for each point of ``at``, one column for each person."""

    def ecdf(points):
        return np.searchsorted(np.sort(x), points + 1e-11, side="right") / len(x)

    k = KERNELS[kernel]((ecdf(x)[None, :] - ecdf(at)[:, None]) / h)
    return k / k.sum(axis=1, keepdims=True)


def midpoints(x0, x1):
    return ((x0[:, None] + x1[None, :]) / 2).ravel()


def fixed(x0, y0, x1, y1, h, kernel="epanechnikov", weight=np.ones_like, residual=False):
    """Eq. (3.2), and its variance by (3.5) or (3.4)."""
    middle = midpoints(x0, x1)
    curves, variance = [], 0.0
    for x, y in ((x0, y0), (x1, y1)):
        w = weights(x, middle, h, kernel)
        own = weights(x, x, h, kernel) @ y
        curves.append(w @ y)
        variance += np.sum(
            ((y - own) ** 2 if residual else own * (1 - own))
            * (weight(middle) @ w / len(middle)) ** 2
        )
    return np.mean(weight(middle) * (curves[0] - curves[1])), variance


def density(at, values):
    width = 1.14 * values.std(ddof=1) * len(values) ** -0.2
    # Equal values are grouped, or the midpoints' own density would take minutes.
    (at, back), (distinct, times) = (
        np.unique(at, return_inverse=True),
        np.unique(values, return_counts=True),
    )
    return (KERNELS["gaussian"]((at[:, None] - distinct) / width) @ times / (width * len(values)))[
        back
    ]


def estimated(x0, y0, x1, y1, h, kernel="epanechnikov"):
    """Eq. (3.10)."""
    middle, share = midpoints(x0, x1), len(x0) / (len(x0) + len(x1))
    m0, m1 = weights(x0, middle, h, kernel) @ y0, weights(x1, middle, h, kernel) @ y1
    s0, s1 = (np.where(m * (1 - m) > 1e-13, m * (1 - m), 0) for m in (m0, m1))
    divisor = density(middle, middle) * (
        (1 - share) * s0 / density(middle, x0) + share * s1 / density(middle, x1)
    )
    return np.sum((m0 - m1)[divisor > 0] ** 2 / divisor[divisor > 0]) / len(middle)
