"""Sparse linear algebra on a chain's matrix, with a clear error where it fails."""

import math
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph, linalg

from xdrift.compute.tasks import single_threaded_blas
from xdrift.errors import DriftError
from xdrift.geo.sphere import Array

DENSE_STATES = 300
"""Up to this size, all eigenvalues are found at once."""

_DIRECT_ENTRIES = 5_000_000  # The factors hold ten to twenty times as many.
_ITERATIONS = 60
_RESTARTS = 10
_BACKWARD_ERROR = 1e-12
_SHIFT = 1e-7


def leads_to(matrix: sparse.csr_array, goal: Array) -> Array:
    """Which states are in ``goal`` or have some path to it."""
    if goal.all() or not goal.any():
        return goal
    sources = np.flatnonzero(goal)
    return np.isfinite(csgraph.dijkstra(matrix.T, indices=sources, unweighted=True, min_only=True))


class Resolvent:
    """Solves ((1 + ``shift``) I − P) x = b, for a matrix P whose rows sum to at most one.

    A small matrix is factorised. For a large one, GMRES is preconditioned by the factors of the
    same chain on coarser cells, which the states' ``place``, (row, column), lets it make.
    """

    def __init__(self, matrix: sparse.csr_array, place: Array, shift: float = 0.0) -> None:
        self.matrix, self.shift, self.place = matrix, shift, place
        self.size = matrix.shape[0]

    def solve(self, b: Array, transposed: bool = False) -> Array:
        """The solution x, of the transposed system if asked."""
        matrix = self.matrix.T if transposed else self.matrix
        merge, factors = self._factorised
        trans = "T" if transposed else "N"

        def apply(x: Array) -> Array:
            return (1 + self.shift) * x - matrix @ x

        def approximate(r: Array) -> Array:
            x = merge @ factors.solve(merge.T @ r, trans)
            return x + r - apply(x)

        x = factors.solve(b, trans) if merge is None else approximate(b)
        for _ in range(_RESTARTS):
            left = b - apply(x)
            allowed = _BACKWARD_ERROR * (np.linalg.norm(x) + np.linalg.norm(b))
            if np.linalg.norm(left) <= allowed < math.inf:
                return x
            if merge is None or not np.isfinite(left).all():
                break
            system = self._operator(lambda r: apply(approximate(r)))
            change, _ = linalg.gmres(
                system, left, rtol=0, atol=allowed / 2, restart=_ITERATIONS, maxiter=1
            )
            x = x + approximate(change)
        raise _no_convergence("linear solver")

    @cached_property
    def _factorised(self) -> tuple[sparse.csr_array | None, linalg.SuperLU]:
        system, merge = (1 + self.shift) * sparse.eye_array(self.size) - self.matrix, None
        if self.matrix.nnz > _DIRECT_ENTRIES:
            side = math.ceil((self.matrix.nnz / _DIRECT_ENTRIES) ** (1 / 3))
            group = np.unique(self.place // side, axis=1, return_inverse=True)[1].ravel()
            merge = sparse.csr_array((np.ones(self.size), (np.arange(self.size), group)))
            system = merge.T @ system @ merge
        try:
            # The system is diagonally dominant, so it needs no pivoting, which would add fill.
            options = {"SymmetricMode": True}
            return merge, linalg.splu(system.tocsc(), "MMD_AT_PLUS_A", 0, options=options)
        except RuntimeError:
            raise _no_convergence("linear solver") from None

    def _operator(self, function: object) -> linalg.LinearOperator:
        return linalg.LinearOperator((self.size,) * 2, function, dtype=float)


class Modes(Resolvent):
    """The slow modes of a matrix: those whose eigenvalues are nearest to one."""

    def __init__(self, matrix: sparse.csr_array, place: Array) -> None:
        super().__init__(matrix, place, _SHIFT)

    def nearest(self, count: int, left: bool = False) -> tuple[Array, Array]:
        """Eigenvalues by their distance from one, and their vectors as columns."""
        if self.size <= max(DENSE_STATES, 2 * count):
            values, vectors = np.linalg.eig((self.matrix.T if left else self.matrix).toarray())
        else:
            first = np.random.default_rng(0).random(self.size)
            inverse = self._operator(lambda x: self.solve(x, left))
            try:
                with single_threaded_blas():
                    values, vectors = linalg.eigs(
                        inverse, count, v0=first, tol=1e-9, maxiter=_ITERATIONS
                    )
            except linalg.ArpackError:
                raise _no_convergence("eigenvalue solver") from None
            values = 1 + self.shift - 1 / values
        order = np.lexsort((-values.imag, np.abs(1 - values).round(13)))[:count]
        return values[order].astype(complex), vectors[:, order]

    def settled(self, mass: Array) -> tuple[Array, float]:
        """The shape that ``mass`` tends to, summing to one, and the share that a step keeps."""
        mass = mass / mass.sum()
        for _ in range(12):
            before, mass = mass, self.solve(mass, transposed=True)
            mass /= mass.sum()
            if np.abs(mass - before).sum() < 1e-10:
                break
        else:  # A chain that leaks fast has no eigenvalue near enough to one.
            mass = np.abs(self.nearest(1, left=True)[1][:, 0])
        mass = mass.clip(0) / mass.clip(0).sum()
        return mass, float((self.matrix.T @ mass).sum())


def _no_convergence(solver: str) -> DriftError:
    return DriftError(
        f"The {solver} did not converge, as happens when water is all but trapped, or is swept "
        "straight through the domain. Ask for fewer modes, give a time limit (within=), or build "
        "the operator with coarser cells or another domain."
    )
