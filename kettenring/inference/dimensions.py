"""How many dimensions? The null distribution of an eigenvalue, given the larger ones.

The matrix is a covariance whose diagonal blocks are identities, as in MCA, or in PCA with blocks
of one. The null hypothesis for dimension k + 1 is that k dimensions account for all that lies
between the blocks: R = FF' + U, with k columns in F and a block diagonal U. What is then left
beside the first k eigenvectors is U, disturbed by the noise of independent blocks.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
from scipy import special

from kettenring.design.whitening import Whitening
from kettenring.inference.resampling import Draws
from kettenring.solvers.blocks import Blocks
from kettenring.solvers.eigen import TIE

LEVEL = 0.05  # at which dimensions are counted as supported
CLEAR = 6  # standard deviations above the null, past which no finer test is needed
_TRACY_WIDOM = -1.2065, 1.2680, 0.2935  # the mean, standard deviation and skewness of the law
_SMALL, _MOST_SIMULATED, _FEW_BLOCKS = 14, 40, 8
_BATCH = 50
_PLAIN = 9  # standard errors of a mean, which are over four of the quantile at `LEVEL`
_MARGIN, _LEAST_EXPECTED = 0.75, 3  # standard deviations; cases in a cell
_MANY_BLOCKS, _MANY_COLUMNS, _MANY_CASES = 15, 30, 200
_UP_TO_A_POLE = 1 - np.geomspace(1e-5, 0.99, 120)


@dataclass(frozen=True)
class Reference:
    """A null distribution, as the shifted gamma with these three moments."""

    mean: float
    deviation: float
    skewness: float = _TRACY_WIDOM[2]

    @classmethod
    def of(cls, draws: np.ndarray) -> Reference:
        mean, deviation = draws.mean(), max(draws.std(), 1e-12)
        return cls(mean, deviation, max(np.mean(((draws - mean) / deviation) ** 3), 0.1))

    @classmethod
    def simulated(cls, batches: Iterable[np.ndarray], judged: float | None) -> Reference | None:
        """Take in all draws, or only so many as make the outcome for `judged` at `LEVEL` plain."""
        found, draws = None, np.empty(0)
        for batch in batches:
            found = cls.of(draws := np.append(draws, batch))
            doubt = _PLAIN * found.deviation / np.sqrt(len(draws))
            if judged is not None and abs(judged - found.quantile(1 - LEVEL)) > doubt:
                break
        return found

    def times(self, factor: float) -> Reference:
        return replace(self, mean=self.mean * factor, deviation=self.deviation * factor)

    def score(self, value: float) -> float:
        return (value - self.mean) / self.deviation

    def pvalue(self, value: float) -> float:
        shape = 4 / self.skewness**2
        return special.gammaincc(shape, max(shape + self.score(value) * np.sqrt(shape), 0.0))

    def quantile(self, share: np.ndarray | float) -> np.ndarray:
        shape = 4 / self.skewness**2
        return self.mean + self.deviation * (special.gammaincinv(shape, share) - shape) / shape**0.5


@dataclass(frozen=True)
class Noise:
    """The sampling variances of the entries between independent blocks.

    Each pair of blocks may have a mean design effect and Satterthwaite's degrees of freedom. Where
    those show unequal effects, the excess goes to the first column of both blocks: clusters differ
    in few directions of a variable, and in the same ones whatever it is paired with.
    """

    sizes: np.ndarray
    cases: float
    effects: np.ndarray | None = None  # of the pairs, in the order of `triu_indices`
    df: np.ndarray | None = None
    effective_share: float = 1.0  # Kish's, of the weights

    @property
    def pair_variances(self) -> np.ndarray:
        """The sum of the variances of each pair's entries."""
        first, second = np.triu_indices(len(self.sizes), 1)
        effects = 1.0 if self.effects is None else self.effects
        return effects * self.sizes[first] * self.sizes[second] / self.cases

    @cached_property
    def profile(self) -> tuple[np.ndarray, np.ndarray]:
        """The sizes of groups of columns, and the variance of an entry between two groups."""
        count = len(self.sizes)
        if self.effects is None or self.df is None:
            return self.sizes, (1 - np.eye(count)) / self.cases
        first, second = np.triu_indices(count, 1)
        entries = self.sizes[first] * self.sizes[second]
        spread = np.sqrt(np.maximum(entries / self.df - 1, 0) / np.maximum(entries - 1, 1))
        variances = np.zeros((count, 2, count, 2))
        variances[first, :, second, :] = (self.effects * (1 - spread))[:, None, None]
        variances[first, 0, second, 0] = self.effects * (1 + (entries - 1) * spread)
        matrix = variances.reshape(2 * count, -1) / self.cases
        return np.column_stack([np.ones(count, int), self.sizes - 1]).ravel(), matrix + matrix.T

    @cached_property
    def ratio(self) -> float:
        """The columns per case of a white Wishart matrix whose eigenvalues stray as far.

        The edge of a Gaussian matrix is the largest 2 sum sqrt(x size (variances x)) over the
        shares x that the groups can have in a unit vector.
        """
        sizes, variances = self.profile
        parts = sizes / sizes.sum()
        for _ in range(1 if self.effects is None and not np.ptp(sizes) else 20):
            shares = parts / parts.sum()
            reach = np.maximum(variances @ shares, 1e-300)
            lengths = np.sqrt(shares * sizes * reach)
            parts = lengths + shares * (variances @ (lengths / reach))
        return float(lengths.sum() ** 2)

    def draw(self, count: int, rng: np.random.Generator) -> np.ndarray:
        """Draw matrices of independent blocks.

        Three correlations among three blocks have the third moment 1 / n^2, not 0, which raises
        the first eigenvalue. Adding Z^2 / 3 to the normal entries Z gives them that moment.
        """
        sizes, variances = self.profile
        group = np.repeat(np.arange(len(sizes)), sizes)
        deviations = np.sqrt(variances[np.ix_(group, group)])
        normal = rng.standard_normal((count, *deviations.shape)) * np.tril(deviations)
        normal = normal + normal.transpose(0, 2, 1)
        return np.eye(len(group)) + normal + normal @ normal * ((deviations > 0) / 3)

    def smallest(self, draws: Draws) -> np.ndarray:
        """Draw the smallest eigenvalue."""
        rounds = draws.progress("Null eigenvalues")
        return np.array([np.linalg.eigvalsh(self.draw(1, draws.rng))[0, 0] for _ in rounds])


@dataclass(frozen=True)
class Sequence:
    """The tests of the eigenvalues `values`, which are all of them, in falling order.

    `vectors` returns so many of the first eigenvectors, as columns. If the blocks are categorical
    variables, `categories` is their whitening. `measured` returns the null distribution after so
    many dimensions as the rows show it, briefly or not as `reference` does. Where it gives None,
    that is modelled from the `noise`.
    """

    values: np.ndarray
    vectors: Callable[[int], np.ndarray]
    noise: Noise
    categories: Whitening | None = None
    measured: Callable[[int, bool], Reference | None] = lambda earlier, is_brief: None
    _limits: dict[int, Reference] = field(default_factory=dict)

    @cached_property
    def blocks(self) -> Blocks:
        return Blocks(self.noise.sizes)

    @cached_property
    def testable(self) -> int:
        """The number of dimensions that have a null hypothesis.

        An eigenvalue of 1 or less holds no association, and enough dimensions fit any matrix.
        """
        sizes, earlier = self.noise.sizes, np.arange(len(self.values))
        entries = (sizes.sum() ** 2 - (sizes**2).sum()) / 2
        is_open = entries > earlier * sizes.sum() - earlier * (earlier - 1) / 2
        return max(int(np.cumprod(is_open & (self.values > 1 + TIE)).sum()), 1)

    def supported(self) -> int:
        """Count the dimensions up to the first that its test does not set apart from chance."""
        if (count := self._first_verdict()) < 0:
            return 0
        while count < self.testable:
            limit = self.measured(count, True) or self.limit(count)
            # The null falls as dimensions are taken out, so all that are clear of this one pass.
            # Only that of plain independence knows nothing of cases that vary more than others.
            bar = limit.mean + CLEAR * limit.deviation
            if clear := np.count_nonzero(self.values[count:] > bar):
                count += int(clear) if count or self.noise.effects is not None else 1
            elif self.reference(count, is_brief=True).pvalue(self.values[count]) <= LEVEL:
                count += 1
            else:
                break
        return min(count, self.testable)

    def _first_verdict(self) -> int:
        """Return 1 if the limit leaves no doubt that dimension 1 passes, -1 that it fails, or 0.

        In an ample sample the limit rejects 3-10% at `LEVEL`. So it is well within `_MARGIN` of
        what a simulation would find.
        """
        if not self._is_ample:
            return 0
        limit = self.limit(0)
        beyond = (self.values[0] - limit.quantile(1 - LEVEL)) / limit.deviation
        return 0 if abs(beyond) < _MARGIN else int(np.sign(beyond))

    @property
    def limit_suffices(self) -> bool:
        """Whether the limit of dimension 1 is about as exact as a few hundred simulations."""
        size, squares = len(self.values), (self.noise.sizes**2).sum()
        is_large = size >= _MANY_COLUMNS and size**2 >= _MANY_BLOCKS * squares
        return bool(is_large and self.noise.cases >= _MANY_CASES and self._is_ample)

    @property
    def _is_ample(self) -> bool:
        """Whether there is a limit, and a simple sample of categories without rare cells."""
        if self.categories is None or self.noise.effects is not None or not self._has_limit:
            return False
        shares = self.categories.metric
        return self.noise.cases * shares[shares > 0].min() ** 2 >= _LEAST_EXPECTED

    @property
    def _has_limit(self) -> bool:
        """Whether the matrix is large enough for its `limit`."""
        is_even = len(self.noise.sizes) >= _FEW_BLOCKS and self.noise.effects is None
        return len(self.values) > (_SMALL if is_even else _MOST_SIMULATED)

    def reference(
        self, earlier: int, draws: Draws | None = None, *, is_brief: bool = False
    ) -> Reference:
        """Return the null distribution of the eigenvalue that follows `earlier` ones.

        A modelled one is simulated where the matrix is too small for its limit, and the outcome is
        in doubt. With `is_brief` that ends as soon as the outcome at `LEVEL` is plain.
        """
        if known := self.measured(earlier, is_brief):
            return known
        limit, value = self.limit(earlier), self.values[earlier]
        if self._has_limit:
            return limit
        if earlier and not -2 < limit.score(value) < CLEAR:
            return limit
        batches = self._simulate(earlier, draws or Draws(999, None))
        return Reference.simulated(batches, value if is_brief else None) or limit

    def _loadings(self, earlier: int) -> np.ndarray:
        """Return F, along the first eigenvectors."""
        vectors = self.vectors(earlier)
        return vectors * np.sqrt(shared_variances(self.blocks, vectors, self.values[:earlier] - 1))

    def _inflation(self, loadings: np.ndarray) -> float:
        """Return the factor by which unequal variances raise the noise, to the second order.

        The cases at one end of a dimension may choose rare categories in all variables. Those
        categories then meet more often than by chance, and their entries vary more. Those cases
        are also longer vectors than the others, which moves the edge of a Wishart matrix
        1 + sqrt(columns / cases) times as far as the same rise in the variance of all entries.
        """
        if self.categories is None or not loadings.size:
            return 1.0
        scores, size = self.categories.expand(loadings), len(self.values)
        unique = max(1 - (loadings**2).sum() / size, 0.1)
        excess = scores @ scores.sum(axis=0) / (size * unique**2)
        mean, square = excess.sum() / size, excess**2 @ (1 - 2 * self.categories.metric) / size
        lengths = mean * (1 + np.sqrt(size / self.noise.cases))
        return float(1 + lengths + 2 * max(square - mean**2, 0.0))

    def _unique_values(self, loadings: np.ndarray) -> np.ndarray:
        """Return the eigenvalues of U."""
        sizes, found = self.noise.sizes, np.ones(len(self.values))
        if earlier := loadings.shape[1]:
            common = []
            for size in np.unique(sizes):
                alike = loadings[sizes[self.blocks.owner] == size].reshape(-1, size, earlier)
                common.append(np.linalg.svd(alike, compute_uv=False).ravel() ** 2)
            shares = np.concatenate(common)
            found[: len(shares)] -= np.minimum(shares, 0.99)
        return found

    def limit(self, earlier: int) -> Reference:
        """Return Tracy and Widom's law at the edge of a Wishart matrix (El Karoui 2007)."""
        if earlier in self._limits:
            return self._limits[earlier]
        loadings = self._loadings(earlier) if earlier else np.empty((len(self.values), 0))
        unique, left = self._unique_values(loadings), self.values[earlier:]
        unique *= left.mean() / unique.mean()
        size, ratio = len(left), self.noise.ratio * self._inflation(loadings)
        cases = len(self.values) / ratio
        points = _UP_TO_A_POLE / unique.max()
        for _ in range(2):  # the edge is the least of `edges`: find it roughly, then closely
            terms = unique / (1 - np.outer(points, unique))
            edges = 1 / points + terms.mean(axis=1) * (size - 1) / cases
            best = 1 + int(edges[1:-1].argmin())
            point, points = points[best], np.linspace(points[best - 1], points[best + 1], 20)
        scale = np.cbrt((point**-3 + (terms[best] ** 3).mean() * size / cases) / cases**2)
        mean, deviation, _ = _TRACY_WIDOM
        # Unlike a Wishart matrix this one has fixed blocks, so it is less skewed and varies less.
        own = min(2 * (self.noise.sizes**2).sum() / len(self.values) ** 2, 1.0)
        # Unequal weights w skew it more, by E w^3 / (E w^2)^2. For lognormal ones that is E w^2.
        heavier = (1 - own) * (1 / self.noise.effective_share - 1)
        centre = edges[best] + mean * scale + (heavier - own) * left.mean() * size / cases
        found = Reference(centre, deviation * scale * np.sqrt(max(1 - 2.4 / size ** (2 / 3), 0.4)))
        return self._limits.setdefault(earlier, found)

    def _simulate(self, earlier: int, draws: Draws) -> Iterator[np.ndarray]:
        size, owner = len(self.values), self.blocks.owner
        root, noise = np.eye(size), self.noise
        if earlier:
            loadings = self._loadings(earlier)
            noise = replace(noise, cases=noise.cases / self._inflation(loadings))
            values, axes = np.linalg.eigh(root - loadings @ loadings.T * (owner[:, None] == owner))
            rest = np.linalg.svd(self.vectors(earlier))[0][:, earlier:]
            root = (axes * np.sqrt(np.maximum(values, 0.01))) @ axes.T @ rest
        for start in range(0, draws.count, _BATCH):
            matrices = noise.draw(min(_BATCH, draws.count - start), draws.rng)
            roots = np.linalg.eigvalsh(root.T @ matrices @ root)
            yield roots[:, -1] / roots.mean(axis=1) * self.values[earlier:].mean()


def shared_variances(blocks: Blocks, vectors: np.ndarray, heights: np.ndarray) -> np.ndarray:
    """Return the squared lengths of F along `vectors`, so that FF' between blocks has `heights`."""
    starts, within = [block.start for block in blocks.slices], np.empty((len(heights),) * 2)
    for dim, vector in enumerate(vectors.T):
        within[dim] = (np.add.reduceat(vectors * vector[:, None], starts) ** 2).sum(axis=0)
    return np.maximum(np.linalg.solve((1 + 1e-9) * np.eye(len(heights)) - within, heights), 0)


def leading(pvalues: np.ndarray) -> int | None:
    """Count the tests that reject before the first that does not. None if there is no test."""
    return None if np.isnan(pvalues[0]) else int(np.cumprod(pvalues <= LEVEL).sum())
