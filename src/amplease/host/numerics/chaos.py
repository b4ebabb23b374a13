"""Polynomial chaos (Xiu and Karniadakis, 2002), with coefficients from stochastic collocation."""

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import product

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import eigh_tridiagonal

from amplease.host.numerics.distributions import Distribution, Floats

_LARGEST_TENSOR = 32

Degrees = tuple[int, ...]


@dataclass(frozen=True)
class _Polynomials:
    """One parameter's orthonormal polynomials, by their three-term recurrence."""

    distribution: Distribution
    centres: Floats
    links: Floats
    of_normal: bool  # They are in the standard normal behind the parameter, not in the parameter.

    def at(self, x: Floats) -> Floats:
        """A column for each degree."""
        columns = [np.zeros_like(x), np.ones_like(x)]
        for k, link in enumerate(self.links):
            before = self.links[k - 1] * columns[-2] if k else 0.0
            columns.append(((x - self.centres[k]) * columns[-1] - before) / link)
        return np.column_stack(columns[1:])

    def gauss(self, degree: int) -> tuple[Floats, Floats]:
        """The parameter at each node, and the matrix from values there to coefficients."""
        x, vectors = eigh_tridiagonal(self.centres[: degree + 1], self.links[:degree])
        projection = self.at(x)[:, : degree + 1].T * vectors[0] ** 2
        return self.distribution.from_normal(x) if self.of_normal else x, projection


def _polynomials(distribution: Distribution, order: int) -> _Polynomials:
    """Legendre, Jacobi or Laguerre where the distribution has them, and otherwise Hermite."""
    named, k = distribution.named, np.arange(order + 1.0)
    if distribution.kind == "gamma":
        shape, scale = named["shape"], named["scale"]
        links = np.sqrt(k * (k + shape - 1))[1:]
        return _Polynomials(distribution, scale * (2 * k + shape), scale * links, False)
    if distribution.kind in ("uniform", "beta"):
        centres, links = _jacobi(named.get("a", 1.0), named.get("b", 1.0), k[1:])
        width = named["high"] - named["low"]
        return _Polynomials(distribution, named["low"] + width * centres, width * links, False)
    return _Polynomials(distribution, 0 * k, np.sqrt(k[1:]), True)


def _jacobi(a: float, b: float, k: Floats) -> tuple[Floats, Floats]:
    """The recurrence for a Beta(a, b) on 0 to 1."""
    s = 2 * k + a + b - 2
    centres = 0.5 + (a - b) * (a + b - 2) / (2 * s * (s + 2))
    ratio = np.ones_like(k)  # The first is 0 / 0 for a + b = 1.
    ratio[1:] = (k[1:] + a + b - 2) / (s[1:] - 1)
    squares = k * (k + a - 1) * (k + b - 1) * ratio / (s**2 * (s + 1))
    return np.append(a / (a + b), centres), np.sqrt(squares)


class Chaos:
    """Run a model at `nodes`, a row of parameters each, and pass its values to `moments`.

    The grid is a tensor product while that is small, and otherwise Smolyak's. His combination is
    of whole projections, so either grid is exact for polynomials of total degree `order`.
    """

    def __init__(self, distributions: Sequence[Distribution], order: int = 3) -> None:
        self._families = [_polynomials(each, order) for each in distributions]
        dimensions = len(distributions)
        self.is_sparse, grids = _grids(dimensions, order)
        nodes: dict[tuple[str, ...], tuple[int, tuple[float, ...]]] = {}
        terms: dict[Degrees, int] = {(0,) * dimensions: 0}
        entries: dict[tuple[int, int], float] = defaultdict(float)
        for factor, degrees in grids:
            rules = [each.gauss(n) for each, n in zip(self._families, degrees, strict=True)]
            block: Floats = np.ones((1, 1))
            for _, projection in rules:
                block = np.kron(block, projection).astype(float)
            columns = [
                nodes.setdefault(tuple(f"{x:.12g}" for x in node), (len(nodes), node))[0]
                for node in product(*(values for values, _ in rules))
            ]
            for term, weights in zip(product(*(range(n + 1) for n in degrees)), block, strict=True):
                row = terms.setdefault(term, len(terms))
                for column, weight in zip(columns, weights, strict=True):
                    entries[row, column] += factor * weight
        self.nodes: Floats = np.array([node for _, node in nodes.values()], dtype=float)
        self._terms = np.array(list(terms), dtype=int)
        self._projection = np.zeros((len(terms), len(nodes)))
        for place, weight in entries.items():
            self._projection[place] = weight

    def moments(self, values: ArrayLike) -> tuple[Floats, Floats]:
        """The mean and variance, from the coefficients. `values` has a row for each node."""
        coefficients = np.tensordot(self._projection, np.asarray(values, dtype=float), 1)
        return coefficients[0], np.sum(coefficients[1:] ** 2, axis=0)

    def weights(self, points: Floats) -> Floats:
        """Times the nodes' values, the polynomial at each row of standard normal variables."""
        basis = np.ones((len(points), len(self._terms)))
        for family, z, degrees in zip(self._families, points.T, self._terms.T, strict=True):
            x = z if family.of_normal else family.distribution.from_normal(z)
            basis *= family.at(x)[:, degrees]
        return basis @ self._projection


def node_count(dimensions: int, order: int) -> int:
    """At most: Smolyak's grids share a few nodes."""
    return _size(_grids(dimensions, order)[1])


def _grids(dimensions: int, order: int) -> tuple[bool, list[tuple[int, Degrees]]]:
    """Whether it is sparse, and the factor and degrees of each tensor grid that it adds up."""
    tensor, sparse = [(1, (order,) * dimensions)], list(_smolyak(dimensions, order))
    is_sparse = _size(tensor) > max(_LARGEST_TENSOR, _size(sparse))
    return is_sparse, sparse if is_sparse else tensor


def _smolyak(dimensions: int, order: int) -> Iterator[tuple[int, Degrees]]:
    for degrees in _up_to(dimensions, order):
        if (short := order - sum(degrees)) < dimensions:
            yield (-1) ** short * math.comb(dimensions - 1, short), degrees


def _up_to(dimensions: int, total: int) -> list[Degrees]:
    if not dimensions:
        return [()]
    return [(n, *rest) for n in range(total + 1) for rest in _up_to(dimensions - 1, total - n)]


def _size(grids: list[tuple[int, Degrees]]) -> int:
    return sum(math.prod(n + 1 for n in degrees) for _, degrees in grids)
