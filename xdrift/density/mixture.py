"""The algebra of bivariate Gaussian mixtures, one mixture for each of many points."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, fields
from typing import Any, NamedTuple, Self

from xdrift.compute.devices import namespace
from xdrift.geo.sphere import METRES_PER_DEGREE
from xdrift.types import Array, Index, Values

LOG_2PI = math.log(2 * math.pi)


class Covariance(NamedTuple):
    """The three entries of symmetric 2 × 2 matrices."""

    xx: Array
    xy: Array
    yy: Array


@dataclass(frozen=True, eq=False)
class Mixture:
    """Gaussian mixtures over displacements (x, y), in degrees of longitude and latitude.

    Every field has the shape (components, points): components come first, so that sums over them
    run along long contiguous rows. A component's covariance is L Lᵀ, for the Cholesky factor
    L = [[scale_x, 0], [shear, scale_y]].
    """

    log_weight: Array
    mean_x: Array
    mean_y: Array
    scale_x: Array
    shear: Array
    scale_y: Array

    @classmethod
    def from_moments(cls, weight: Array, mean_x: Array, mean_y: Array, cov: Covariance) -> Self:
        """Build from each component's weight, mean and covariance, all (components, points)."""
        xp = namespace(weight)
        scale_x = xp.sqrt(cov.xx)
        shear = cov.xy / scale_x
        log_weight = xp.log(xp.maximum(weight, 1e-30))
        return cls(log_weight, mean_x, mean_y, scale_x, shear, xp.sqrt(cov.yy - shear**2))

    @classmethod
    def average(cls, mixtures: Sequence["Mixture"]) -> Self:
        """The mixture whose density is the mean of theirs."""
        xp = namespace(mixtures[0].log_weight)
        log_weight, *rest = (
            xp.concatenate(p) for p in zip(*(m.arrays for m in mixtures), strict=True)
        )
        return cls(log_weight - math.log(len(mixtures)), *rest)

    @property
    def arrays(self) -> tuple[Array, ...]:
        """The fields, in order."""
        return tuple(getattr(self, field.name) for field in fields(self))

    @property
    def weight(self) -> Array:
        """Component weights, which sum to one at each point."""
        return namespace(self.log_weight).exp(self.log_weight)

    def take(self, points: Index) -> Self:
        """The mixtures at some of the points, chosen by index, slice or mask."""
        return self._each(lambda array: array[:, points])

    def astype(self, dtype: Any) -> Self:
        """The same mixtures in another precision."""
        return self._each(lambda array: array.astype(dtype, copy=False))

    def scaled(self, x: Values, y: Values) -> Self:
        """The mixtures of displacements multiplied by ``x`` and ``y``."""
        return type(self)(
            self.log_weight,
            self.mean_x * x,
            self.mean_y * y,
            self.scale_x * x,
            self.shear * y,
            self.scale_y * y,
        )

    def in_metres(self, lat: Array) -> Self:
        """The mixtures in metres east and north, on the tangent plane at each latitude."""
        xp = namespace(lat)
        return self.astype("f8").scaled(
            METRES_PER_DEGREE * xp.cos(xp.radians(lat)), METRES_PER_DEGREE
        )

    def log_prob(self, x: Array, y: Array) -> Array:
        """Log density at displacements of shape (points,), or (draws, points)."""
        xp = namespace(x)
        u = (x[..., None, :] - self.mean_x) / self.scale_x
        v = (y[..., None, :] - self.mean_y - self.shear * u) / self.scale_y
        terms = self.log_weight - xp.log(self.scale_x * self.scale_y) - (u * u + v * v) / 2
        return log_sum_exp(terms, axis=-2) - LOG_2PI

    def sample(self, rng: Any, draws: int | None = None) -> tuple[Array, Array]:
        """Draw displacements: shape (points,), or (draws, points) if ``draws`` is given."""
        points, dtype = self.log_weight.shape[1], self.mean_x.dtype
        shape = (points,) if draws is None else (draws, points)
        uniform = rng.random(shape, dtype=dtype)
        u, v = rng.standard_normal((2, *shape), dtype=dtype)
        return self.from_noise(uniform, u, v)

    def from_noise(self, uniform: Array, u: Array, v: Array) -> tuple[Array, Array]:
        """The displacements that one uniform and two standard normal numbers each stand for."""
        xp = namespace(self.log_weight)
        components, points = self.log_weight.shape
        left, chosen = uniform.copy(), xp.zeros(uniform.shape, dtype=xp.int64)
        for weight in self.weight[: components - 1]:
            left -= weight
            chosen += left >= 0
        chosen = chosen * points + xp.arange(points)
        mean_x, mean_y, scale_x, shear, scale_y = (a.ravel().take(chosen) for a in self.arrays[1:])
        return mean_x + scale_x * u, mean_y + shear * u + scale_y * v

    def mean(self) -> tuple[Array, Array]:
        """Mean displacement, x and y, at each point."""
        weight = self.weight
        return _weighted(weight, self.mean_x), _weighted(weight, self.mean_y)

    def component_covariances(self) -> Covariance:
        """The covariance of each component."""
        return Covariance(
            self.scale_x**2, self.scale_x * self.shear, self.shear**2 + self.scale_y**2
        )

    def covariance(self) -> Covariance:
        """Covariance at each point: that within the components plus that between them."""
        weight, within = self.weight, self.component_covariances()
        x, y = self._offsets(weight)
        return Covariance(
            _weighted(weight, within.xx + x * x),
            _weighted(weight, within.xy + x * y),
            _weighted(weight, within.yy + y * y),
        )

    def covariance_in_metres(self, lat: Array) -> Covariance:
        """`covariance` in m2. Scaling the sum takes a third of the time of `in_metres`."""
        xp, cov = namespace(lat), self.covariance()
        east, north = METRES_PER_DEGREE * xp.cos(xp.radians(lat)), METRES_PER_DEGREE
        return Covariance(cov.xx * east**2, cov.xy * east * north, cov.yy.astype("f8") * north**2)

    def skewness(self) -> tuple[Array, Array]:
        """Skewness of x and of y."""
        return self._standardised_moment(3, lambda d, variance: d**3 + 3 * d * variance)

    def kurtosis(self) -> tuple[Array, Array]:
        """Kurtosis of x and of y, which is 3 for a Gaussian."""
        return self._standardised_moment(
            4, lambda d, variance: d**4 + 6 * d**2 * variance + 3 * variance**2
        )

    def matched_gaussian(self) -> Self:
        """The single Gaussian with the same mean and covariance."""
        x, y = self.mean()
        cov = Covariance(*(entry[None] for entry in self.covariance()))
        return self.from_moments(namespace(x).ones_like(x[None]), x[None], y[None], cov)

    def _offsets(self, weight: Array) -> list[Array]:
        return [mean - _weighted(weight, mean) for mean in (self.mean_x, self.mean_y)]

    def _standardised_moment(
        self, order: int, of_component: Callable[[Array, Array], Array]
    ) -> tuple[Array, Array]:
        weight, within, total = self.weight, self.component_covariances(), self.covariance()
        x, y = self._offsets(weight)
        return (
            _weighted(weight, of_component(x, within.xx)) / total.xx ** (order / 2),
            _weighted(weight, of_component(y, within.yy)) / total.yy ** (order / 2),
        )

    def _each(self, change: Callable[[Array], Array]) -> Self:
        return type(self)(*map(change, self.arrays))


def _weighted(weight: Array, values: Array) -> Array:
    return (weight * values).sum(axis=0)


def log_sum_exp(terms: Array, axis: int) -> Array:
    """The log of the sum of exponentials along ``axis``, without overflow."""
    xp = namespace(terms)
    peak = terms.max(axis=axis, keepdims=True)
    return xp.log(xp.exp(terms - peak).sum(axis=axis)) + peak.squeeze(axis)
