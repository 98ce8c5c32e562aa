"""The KPL diagonalisation as an estimator: systems of scores, and their eigenvalues."""

from __future__ import annotations

import numpy as np

from kettenring.design.chunk import Chunk
from kettenring.design.sample import Sample
from kettenring.design.scores import Packing, RowScores
from kettenring.design.whitening import Whitening
from kettenring.inference.estimator import unidentified
from kettenring.inference.sandwich import Bread, Linearization
from kettenring.methods.homogeneity.estimator.horseshoe import curves
from kettenring.methods.homogeneity.solvers.kpl import Diagonalization, Spectra
from kettenring.sets.canonical import Canonical, Solution
from kettenring.solvers.ascent import Settings
from kettenring.solvers.blocks import Blocks
from kettenring.solvers.eigen import TIE, Spectrum, agreeing, extreme, first_positive, tied

MOST_ANGLES = 2_000  # whose joint influence the delta method works out


class Kpl(Canonical):
    """The `ndim` largest eigenvalues of all systems, over the number of sets as in MCA.

    A dimension's `params` are the scores of its system, each with the sign of the set's entry in
    the eigenvector. `loadings` (sets x dimensions) holds the sizes of those entries.
    """

    bounds = (0.0, 1.0)

    def __init__(
        self,
        sample: Sample,
        whitening: Whitening,
        ndim: int,
        settings: Settings,
        rng: np.random.Generator,
    ) -> None:
        super().__init__(sample, whitening)
        self.settings, problem = settings, self.problem
        first = extreme(whitening.whitened, int(self.blocks.sizes.max()), self.blocks)[1]
        starts = [first, *rng.normal(size=(settings.n_starts - 1, *first.shape))]
        self.rotations, record = problem.solve(map(problem.start, starts), settings)
        self.records, self.spectra = [record], problem.spectra(self.rotations)
        ndim = min(ndim, int((self.spectra.values > TIE).sum()))
        self.neighbours = self.spectra.values[: ndim + 1] / self.blocks.count
        self.values = self.neighbours[:ndim]
        weights = _weights(problem, self.rotations, self.spectra, ndim)
        self.signs = first_positive(whitening.expand(weights))
        self.weights, self.loadings = weights * self.signs, np.abs(self.spectra.vectors[:, :ndim])
        self.params = whitening.expand(self.weights)
        self.horseshoe = curves(sample, whitening, max(ndim, 2))

    @property
    def problem(self) -> Diagonalization:
        return Diagonalization(self.whitening.whitened, self.blocks)

    @property
    def diagonal_share(self) -> float:
        return self.problem.fit(self.rotations)

    @property
    def directions(self) -> np.ndarray:
        return self.params * self.loadings[self.coded.owner]

    @property
    def systems(self) -> np.ndarray:
        """The whitened weights of each system, as columns; 0 for a set that is not in it."""
        return self.rotations[self.problem.present]

    def system_scores(self) -> np.ndarray:
        """Return the scores of every system, with signs that agree."""
        signs = np.array([agreeing(r) for r in self.problem.correlations(self.rotations)])
        scores = self.whitening.expand(self.systems * signs.T[self.blocks.owner])
        return scores * first_positive(scores)

    def system_shares(self) -> np.ndarray:
        """Return the part of each dimension of MCA in each system: systems x dimensions."""
        parts = self.blocks.sums(self.systems.T[..., None] * self.horseshoe.vectors)
        return (parts**2).sum(axis=1)

    def from_maxvar(self, values: np.ndarray) -> np.ndarray:
        return values / self.blocks.count

    def value_shares(self) -> dict[str, np.ndarray]:
        return {
            "share": self.values * self.blocks.count / self.whitening.ranks.sum(),
            "system": self.spectra.systems[: len(self.values)] + 1,
            "component": self.spectra.components[: len(self.values)] + 1,
        }

    def solve_again(self, whitening: Whitening, chunk: Chunk) -> Solution | None:
        problem = Diagonalization(whitening.whitened, Blocks(whitening.ranks))
        start = problem.start(whitening.weights_of(self.whitening.expand(self.systems)))
        rotations, record = problem.solve([start], self.settings.rough(1e-5))
        if not record.converged:
            return None
        spectra, count = problem.spectra(rotations), len(self.values) + 2
        values = spectra.values[:count] / self.blocks.count
        return _weights(problem, rotations, spectra, count), values

    def linearize(self) -> Linearization:
        """The scores of a dimension are the influence on its weights, loadings and value, then
        the row's change of its Rayleigh quotient's gradient, and `metric_scores`.
        """
        assert self.neighbours is not None
        if len(self.problem.free_pairs[0]) > MOST_ANGLES:
            cause = f"has over {MOST_ANGLES:,} angles of rotation"
            return unidentified(self, cause, "Merge levels, or use bootstrap().")
        influence = _Influence(self)
        if not self.records[0].converged or influence.is_loose.all():
            return unidentified(self)
        whitening, width, sets = self.whitening, len(self.weights), self.blocks.count
        (size, ndim), nulls = self.params.shape, self.nulls.shape[1]
        parts = Packing(weights=width, loadings=sets, value=1, pull=width, metric=nulls)
        invalid = (tied(self.neighbours) | influence.is_loose)[:ndim]
        by_scores = parts.place(weights=whitening.expand(np.eye(width)), metric=-self.nulls)
        values, params, directions, turns = [], [], [], []
        for dim in range(ndim):
            start, blank = parts.offset(dim), np.nan if invalid[dim] else 1.0
            values.append(Bread(parts.unit("value") * blank / sets, start))
            present = self.active[self.coded.owner, dim, None]
            params.append(Bread(by_scores * present * blank, start))
            moved = by_scores * self.loadings[self.coded.owner, dim, None]
            moved[:, parts["loadings"]] = self.coded.spread(self.params[:, dim])
            directions.append(Bread(moved * blank, start))
            turns.append(Bread(whitening.weights_of(moved) * blank, start))

        def function(chunk: Chunk) -> np.ndarray:
            columns, pieces = whitening.columns(chunk), []
            z = whitening.reduce(columns)
            for dim, moves in enumerate(influence.rows(z)[:ndim]):
                w = self.blocks.sums(self.weights[:, [dim]] * z) * self.loadings[:, [dim]]
                pull = w.sum(axis=0) - self.spectra.values[dim] * w
                pieces += [moves, z * pull[self.blocks.owner]]
                pieces.append(self.metric_scores(chunk, columns, dim))
            return np.vstack(pieces)

        def bias(meat: np.ndarray) -> np.ndarray:
            """The second-order change of the Rayleigh quotient that each eigenvalue is."""
            result = []
            for dim, turn in enumerate(turns):
                slack = whitening.whitened - self.spectra.values[dim] * np.eye(width)
                pull = Bread(2 * np.eye(width), parts.offset(dim) + parts["pull"].start)
                bend = (slack * turn.covariance(meat)).sum()
                result.append(bend + turn.covariances(meat, pull).sum())
            return np.array(result) / sets

        def gaps(chunk: Chunk) -> np.ndarray:
            moves = influence.rows(whitening.whitened_columns(chunk))
            return np.diff(moves[:, -1], axis=0) / sets

        count, spelled = len(self.neighbours) - 1, max(size, self.rotations.size)
        notes = unidentified(self, "is not unique in some systems").notes
        return Linearization(
            RowScores(function, ndim * parts.size, spelled),
            params,
            Bread.stack(values, ndim * parts.size),
            notes if influence.is_loose[:ndim].any() else [],
            bias,
            RowScores(gaps, count, spelled) if count else None,
            directions.__getitem__,
        )


class _Influence:
    """How a row moves the whitened weights, loadings and eigenvalue of `Kpl.neighbours`.

    Each rotation K_j moves to K_j (I + A_j). The symmetric part of A_j keeps the set's variates y
    uncorrelated with unit variance, and its skew part keeps the stationary equations true.
    """

    def __init__(self, fit: Kpl) -> None:
        assert fit.neighbours is not None
        self.fit, problem, spectra = fit, fit.problem, fit.spectra
        self.present, self.pairs = problem.present, problem.free_pairs
        self.rotated, (j, t, s) = problem.rotated(fit.rotations), self.pairs
        slopes = problem.slopes(fit.rotations)
        stiffness, axes = np.linalg.eigh(slopes[:, j, s, t] - slopes[:, j, t, s])
        firm = stiffness > 1e-10
        self.systems = spectra.systems[: len(fit.neighbours)]
        looseness = (axes[:, ~firm] ** 2).sum(axis=1)
        self.is_loose = np.array(
            [looseness[(s == k) | (t == k)].sum() > 1e-6 for k in self.systems]
        )
        self.is_loose |= self.present.sum(axis=0)[self.systems] < 2
        # Only the angles that turn the columns of these systems are needed.
        self.needed = np.flatnonzero(np.isin(s, self.systems) | np.isin(t, self.systems))
        self.by_equations = (axes[self.needed][:, firm] / stiffness[firm]) @ axes[:, firm].T
        self.by_products = -self.by_equations @ slopes.reshape(len(j), fit.rotations.size) / 2
        self.vectors = spectra.vectors[:, : len(self.systems)].copy()
        self.vectors[:, : len(fit.signs)] *= fit.signs
        self.resolvents = []
        for value, system in zip(spectra.values, self.systems, strict=False):
            own = spectra.systems == system
            whole = Spectrum(spectra.values[own], spectra.vectors[:, own])
            self.resolvents.append(whole.resolvent_matrix(value))

    def rows(self, z: np.ndarray) -> np.ndarray:
        """From whitened columns x rows to dimensions x (weights, loadings, eigenvalue) x rows."""
        rotations, (j, t, s) = self.fit.rotations, self.pairs
        padded = np.zeros((*self.present.shape, z.shape[1]))
        padded[self.present] = z
        y = rotations.transpose(0, 2, 1) @ padded
        pulls = self.rotated.transpose(3, 0, 1, 2) @ y.transpose(1, 0, 2)[:, None]  # s x j x t
        equations = y[j, s] * (pulls[s, j, t] - pulls[t, j, t])
        equations += y[j, t] * (pulls[s, j, s] - pulls[t, j, s])
        products = y[:, :, None] * y[:, None]
        angles = self.by_equations @ equations + self.by_products @ products.reshape(-1, z.shape[1])
        moves, (j, t, s) = -products / 2, (each[self.needed] for each in self.pairs)
        moves[j, t, s] += angles
        moves[j, s, t] -= angles
        result = []
        for system, v, resolvent in zip(self.systems, self.vectors.T, self.resolvents, strict=True):
            move, own, cross = moves[:, :, system], y[:, system], self.rotated[..., system]
            # The change of the system's correlations, times the eigenvector.
            change = own * (v @ own - v[:, None] * own) + np.einsum("ju,jun->jn", cross @ v, move)
            change += np.tensordot(cross * v[:, None, None], move, ([0, 1], [0, 1]))
            signs = np.sign(v)[:, None]
            weights = (signs[..., None] * rotations @ move)[self.present]
            result.append(np.vstack([weights, signs * (resolvent @ change), v @ change]))
        return np.array(result)


def _weights(
    problem: Diagonalization, rotations: np.ndarray, spectra: Spectra, ndim: int
) -> np.ndarray:
    vectors = spectra.vectors[:, :ndim]
    signs = np.sign(vectors) * (np.abs(vectors) > 1e-9)
    return rotations[problem.present][:, spectra.systems[:ndim]] * signs[problem.blocks.owner]
