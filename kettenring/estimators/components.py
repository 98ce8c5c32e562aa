"""Principal components of scored variables: princals, and MAXVAR and MINVAR under an order."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from kettenring.design.sample import Sample
from kettenring.design.whitening import Whitening
from kettenring.estimators.iterative import IterativeCanonical
from kettenring.estimators.scaling import Scaling, moved_products
from kettenring.inference.diagnostics import close_axes
from kettenring.inference.sandwich import Bread, Linearization
from kettenring.solvers.ascent import Settings
from kettenring.solvers.aspects import EigenSum
from kettenring.solvers.blocks import Blocks
from kettenring.solvers.eigen import TIE, Spectrum, spectrum, tied
from kettenring.solvers.signs import first_positive


class OrderedEigen(IterativeCanonical):
    """The extreme eigenvalue as an iterative criterion. `loadings` holds its eigenvector."""

    def __init__(
        self,
        sample: Sample,
        whitening: Whitening,
        sense: int,
        ndim: int,
        settings: Settings,
        rng: np.random.Generator,
    ) -> None:
        super().__init__(sample, whitening, EigenSum(1, sense), ndim, settings, rng)
        self.loadings[:] = 0.0
        for dim, active in enumerate(self.active.T):
            self.loadings[active, dim] = self._spectrum(dim).vectors[:, 0]
        # Sets agree with the object scores, as without an order, unless their own must rise.
        ordered = np.zeros(self.loadings.shape, dtype=bool)
        ordered[list(self.cones), 0] = True
        self.loadings[:, 0] *= first_positive(self.loadings[ordered[:, 0], 0])
        signs = np.where((self.loadings < 0) & ~ordered, -1.0, 1.0)
        self.loadings *= signs
        self.weights *= signs[self.blocks.owner]
        self.weights[:, 1:] *= first_positive(whitening.expand(self.weights))[1:]
        self.params = whitening.expand(self.weights)

    def linearize(self) -> Linearization:
        linear = super().linearize()
        scores, moves = moved_products(self, linear, list(enumerate(self.loadings.T)))

        def directions(dim: int) -> Bread:
            active, whole = self.active[:, dim], self._spectrum(dim)
            turn = np.zeros_like(moves[dim])
            turn[active] = _resolvent(whole, 0) @ moves[dim][active]
            return _product_bread(self, linear.params[dim], dim, self.loadings[:, dim], turn)

        return replace(linear, scores=scores, directions=directions)

    def _spectrum(self, dim: int) -> Spectrum:
        whole, sense = spectrum(self.stationary(dim)[0].correlations), self.criterion.sense
        return Spectrum(whole.values[::sense], whole.vectors[:, ::sense])


@dataclass(frozen=True, kw_only=True)
class ComponentsLinearization(Linearization):
    loadings: Sequence[Bread]  # for each component
    neighbours: Bread  # of the eigenvalues, and the next


class Components(Scaling):
    """One scoring that maximises the sum of `count` eigenvalues, which are the `values`.

    `loadings` holds the correlations of the variates with the components.
    """

    def __init__(
        self,
        sample: Sample,
        whitening: Whitening,
        count: int,
        settings: Settings,
        rng: np.random.Generator,
    ) -> None:
        super().__init__(sample, whitening, EigenSum(count), 1, settings, rng)
        whole = spectrum(self.stationary(0)[0].correlations)
        self.spectrum = Spectrum(
            whole.values.clip(0), whole.vectors * first_positive(whole.vectors)
        )
        count = min(count, int(np.count_nonzero(whole.values > TIE)))
        self.neighbours = self.spectrum.values[: count + 1]
        self.values = self.neighbours[:count]
        self.loadings = self.spectrum.vectors[:, :count] * np.sqrt(self.values)

    def linearize(self) -> ComponentsLinearization:
        """An eigenvalue moves by z' dR z, and its vector z by the resolvent times dR z."""
        assert self.neighbours is not None
        linear, count = super().linearize(), len(self.values)
        vectors = self.spectrum.vectors.T[: len(self.neighbours)]
        scores, moves = moved_products(self, linear, [(0, vector) for vector in vectors])
        values = np.array([vector @ move for vector, move in zip(vectors, moves, strict=True)])
        values[tied(self.neighbours)] = np.nan
        loadings = []
        for dim, root in enumerate(np.sqrt(self.values)):
            stretch = np.outer(vectors[dim], values[dim]) / (2 * root)
            loadings.append(Bread(root * _resolvent(self.spectrum, dim) @ moves[dim] + stretch))

        def bias(meat: np.ndarray) -> np.ndarray:
            """Each eigenvalue's second-order term, and an equal share of the scores' optimism."""
            assert linear.bias is not None
            own = np.array(
                [
                    (_resolvent(self.spectrum, dim) * Bread(moves[dim]).covariance(meat)).sum()
                    for dim in range(count)
                ]
            )
            return own + (linear.bias(meat)[0] - own.sum()) / count

        def directions(dim: int) -> Bread:
            turn = loadings[dim].matrix
            return _product_bread(self, linear.params[0], 0, self.loadings[:, dim], turn)

        return ComponentsLinearization(
            scores,
            linear.params,
            Bread(values[:count]),
            linear.notes,
            bias,
            directions=directions,
            loadings=loadings,
            neighbours=Bread(values),
        )

    def diagnose(self, linear: Linearization, meat: np.ndarray, errors: np.ndarray) -> list[str]:
        assert isinstance(linear, ComponentsLinearization) and self.neighbours is not None
        gaps = Bread(np.diff(linear.neighbours.matrix, axis=0)).errors(meat)
        notes = close_axes(self.sample, self.neighbours, gaps, len(self.values))
        return notes + super().diagnose(linear, meat, errors)

    def without_terms(self) -> np.ndarray:
        r, count = self.stationary(0)[0].correlations, len(self.values)
        rests = (np.delete(np.delete(r, term, 0), term, 1) for term in range(len(r)))
        return np.array([np.append(spectrum(rest).values, 0.0)[:count] for rest in rests])

    def _replicate_values(
        self, whitening: Whitening, weights: np.ndarray, values: np.ndarray
    ) -> np.ndarray:
        r = Blocks(whitening.ranks).correlations(whitening.whitened, weights[:, 0])
        return np.linalg.eigvalsh(r)[::-1][: len(self.values)]


def _resolvent(whole: Spectrum, position: int) -> np.ndarray:
    gaps = whole.values[position] - whole.values
    gaps[np.abs(gaps) < TIE] = np.inf
    return (whole.vectors / gaps) @ whole.vectors.T


def _product_bread(
    estimator: IterativeCanonical, params: Bread, dim: int, loadings: np.ndarray, turn: np.ndarray
) -> Bread:
    """Differentiate the scores of a dimension times their set's loading, which moves by `turn`."""
    owner = estimator.coded.owner
    moved = loadings[owner, None] * params.padded(turn.shape[1])
    return Bread(moved + estimator.params[:, [dim]] * turn[owner])
