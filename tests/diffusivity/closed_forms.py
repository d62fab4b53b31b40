"""What random flights should give, by quadrature of their autocovariance."""

import numpy as np
from scipy.integrate import quad

VARIANCE, DAY = 0.01, 86_400

FLIGHTS = {
    "2 days": {"memory": 2},
    "6 days": {"memory": 6},
    "2 days, spin": {"memory": 2, "spin": 0.4},
    "6 days, spin": {"memory": 6, "spin": 0.15},
    "2 days, shear": {"memory": 2, "shear": 3e-7},
}


def _integral(weight, lag, memory, spin=0, shear=0):
    def integrand(s):
        return VARIANCE * DAY * np.exp(-s / memory) * np.cos(spin * s) * weight(s)

    return quad(integrand, 0, min(lag, 40 * memory), limit=200)[0]


def growth_rate(lag, memory, **flight):
    """Half the growth rate of the variance of the residual displacement."""
    return _integral(lambda s: 1, lag, memory, **flight)


def mean_rate(lag, memory, **flight):
    """That variance over twice the lag."""
    return _integral(lambda s: 1 - s / lag, lag, memory, **flight)


def tensor(lag, memory, spin=0, shear=0, points=600):
    """The covariance of the whole displacement over twice the lag. Shear needs no spin."""
    t = (np.arange(points) + 0.5) * lag / points
    apart = np.abs(t[:, None] - t)
    covariance = VARIANCE * np.exp(-apart / memory) * np.cos(spin * apart)
    own, sheared = np.ones(points), shear * DAY * (lag - t)
    along, cross, extra = (
        a @ covariance @ b for a, b in ((own, own), (own, sheared), (sheared,) * 2)
    )
    return np.array([[along + extra, cross], [cross, along]]) * DAY * lag / (2 * points**2)
