"""A mixture of multivariate t distributions, and its fit to weighted points.

Points are columns here, because NumPy is quickest along the last axis.
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy.special import gammaln

#: A component with a smaller share of the weight than this is dropped.
_LEAST_SHARE = 0.002
#: A component needs this many draws for each coordinate.
_DRAWS_PER_ENTRY = 12
_FLATTENING = 0.6
_WIDE_SHARE = 0.05
_WIDE_SPREAD = 2.0


def root_of(shapes: np.ndarray) -> np.ndarray:
    """Give Cholesky factors. The diagonal is raised a little, so that rounding cannot fail them."""
    return np.linalg.cholesky(shapes + (1e-10 * shapes + 1e-300) * np.eye(shapes.shape[-1]))


@dataclass(frozen=True)
class Proposal:
    """The components' shares, their centres, and square roots of their scale matrices."""

    shares: np.ndarray
    centres: np.ndarray
    roots: np.ndarray

    @classmethod
    def around(cls, centres: np.ndarray, roots: np.ndarray) -> Self:
        """Give components of equal shares."""
        count, size = centres.shape
        return cls(np.full(count, 1 / count), centres, np.broadcast_to(roots, (count, size, size)))

    @classmethod
    def fitted(cls, points: np.ndarray, components: int) -> Self:
        """Fit up to this many components to draws, as far as those are enough."""
        size, count = points.shape
        found = cls.around(points.mean(axis=1)[None], np.diag(points.std(axis=1) + 1e-9))
        most = int(np.clip(count // (_DRAWS_PER_ENTRY * size), 1, components))
        for doubling in range(most.bit_length()):
            found = found.split(min(1 << doubling, most)).refitted(points, np.ones(count), 3)
        return found.split(most).refitted(points, np.ones(count), 4)

    @property
    def degrees(self) -> float:
        """The degrees of freedom. In many dimensions, heavy tails would waste most draws."""
        return max(9.0, self.centres.shape[1] - 2.0)

    def _terms(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Give each component's log density times its share, and 1 + distance² / degrees."""
        degrees = self.degrees
        size = len(points)
        inverses = np.linalg.inv(self.roots) / np.sqrt(degrees)
        spreads = np.empty((len(self.shares), points.shape[1]))
        for spread, inverse, centre in zip(spreads, inverses, self.centres, strict=True):
            white = inverse @ (points - centre[:, None])
            np.einsum("in,in->n", white, white, out=spread)
        spreads += 1
        constant = gammaln((degrees + size) / 2) - gammaln(degrees / 2) - size / 2 * np.log(np.pi)
        levels = np.log(self.shares) + np.linalg.slogdet(inverses)[1] + constant
        return levels[:, None] - (degrees + size) / 2 * np.log(spreads), spreads

    def log_density(self, points: np.ndarray) -> np.ndarray:
        """Evaluate it at each column."""
        terms, _ = self._terms(points)
        top = terms.max(axis=0)
        return top + np.log(np.exp(terms - top).sum(axis=0))

    def draw(self, count: int, rng: np.random.Generator) -> np.ndarray:
        """Draw this many columns. They come component by component, and so need shuffling."""
        points = rng.standard_normal((self.centres.shape[1], count))
        points *= np.sqrt(self.degrees / rng.chisquare(self.degrees, count))
        blocks = np.split(points, rng.multinomial(count, self.shares).cumsum()[:-1], axis=1)
        for block, centre, root in zip(blocks, self.centres, self.roots, strict=True):
            block[:] = root @ block + centre[:, None]
        return points

    def refitted(self, points: np.ndarray, weights: np.ndarray, steps: int) -> Self:
        """Take steps of the weighted EM algorithm (Hoogerheide, Opschoor and van Dijk, 2012).

        A component's old shape counts as a few points, in case it has hardly any of its own.
        """
        weights = weights / weights.sum()
        size = len(points)
        found = self
        for _ in range(steps):
            terms, spreads = found._terms(points)
            parts = np.exp(terms - terms.max(axis=0))
            parts *= weights / parts.sum(axis=0)
            kept = (totals := parts.sum(axis=1)) > _LEAST_SHARE
            parts, totals, roots = parts[kept], totals[kept], found.roots[kept]
            pulls = parts / spreads[kept]
            pulls /= pulls.sum(axis=1, keepdims=True)
            centres = pulls @ points.T
            apart = (points - centre[:, None] for centre in centres)
            shapes = np.array([x * pull @ x.T for x, pull in zip(apart, pulls, strict=True)])
            old = (size / (size + totals**2 / np.vecdot(parts, parts)))[:, None, None]
            roots = root_of((1 - old) * shapes + old * (roots @ roots.mT))
            found = type(self)(totals / totals.sum(), centres, roots)
        return found

    @property
    def moments(self) -> tuple[np.ndarray, np.ndarray]:
        """The centre of the whole mixture, and a root of its scale matrix."""
        centre = self.shares @ self.centres
        apart = self.centres - centre
        shapes = self.roots @ self.roots.mT + apart[:, :, None] * apart[:, None]
        return centre, root_of(np.tensordot(self.shares, shapes, 1))

    def guarded(self) -> Self:
        """Give what to draw from: small components get more than their share, and one is wide."""
        centre, root = self.moments
        shares = self.shares**_FLATTENING
        wide = self.around(centre[None], _WIDE_SPREAD * root)
        return replace(self, shares=shares / shares.sum()).joined(_WIDE_SHARE, wide)

    def split(self, count: int) -> Self:
        """Halve the largest components, along their longest axes, until there are `count`."""
        own = list(zip(self.shares, self.centres, self.roots, strict=True))
        while len(own) < count:
            own.sort(key=lambda x: np.log(x[0]) + 0.3 * np.linalg.slogdet(x[2])[1])
            share, centre, root = own.pop()
            # Lengths are measured in the component's own deviations, so units do not matter.
            shape = root @ root.T
            deviations = np.sqrt(np.diag(shape))
            values, vectors = np.linalg.eigh(shape / np.outer(deviations, deviations))
            step = deviations * np.sqrt(values[-1]) * vectors[:, -1] / 2
            root = root_of(shape - np.outer(step, step))
            own += [(share / 2, centre + step, root), (share / 2, centre - step, root)]
        return type(self)(*map(np.array, zip(*own, strict=True)))

    def copied_to(self, points: np.ndarray) -> Self:
        """Give a component at each column, with the shape of the one that is highest there."""
        return self.around(points.T, self.roots[self._terms(points)[0].argmax(axis=0)])

    def joined(self, share: float, other: "Proposal") -> Self:
        """Mix in another, which gets this share."""
        shares = np.r_[(1 - share) * self.shares, share * other.shares]
        centres = np.concatenate([self.centres, other.centres])
        return type(self)(shares, centres, np.concatenate([self.roots, other.roots]))
