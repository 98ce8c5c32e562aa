"""Principal components of scored variables."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from kettenring.design.chunk import Chunk
from kettenring.design.sample import Sample
from kettenring.design.whitening import Whitening
from kettenring.inference.sandwich import Bread, Linearization
from kettenring.methods.scaling.estimator import AspectScaling
from kettenring.sets.canonical import Solution
from kettenring.sets.products import moved_products, product_bread
from kettenring.solvers.ascent import Settings
from kettenring.solvers.blocks import Blocks
from kettenring.solvers.criteria import EigenSum
from kettenring.solvers.eigen import TIE, Spectrum, first_positive, spectrum, tied


@dataclass(frozen=True, kw_only=True)
class PrincalsLinearization(Linearization):
    loadings: Sequence[Bread]  # for each component


class Princals(AspectScaling):
    """One scoring that maximises the sum of `count` eigenvalues, which are the `values`.

    `loadings` holds the correlations of the variates with the components.
    """

    is_widened = True
    most_wobble, least_gap = 0.3, 2.0  # on rating items, intervals cover well up to these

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

    @property
    def can_turn(self) -> bool:
        return True

    @property
    def map(self) -> np.ndarray:
        """Each category lies on its variable's vector, at its score times the loadings."""
        return self.directions

    def map_breads(self, linear: Linearization) -> Sequence[Bread]:
        return [linear.direction(dim) for dim in range(len(self.values))]

    @property
    def eigenvalues(self) -> np.ndarray:
        return self.spectrum.values

    def follow_loadings(self, fitted: np.ndarray) -> np.ndarray:
        vectors = spectrum(self.covariances_of_variates(0)).vectors[:, : len(self.values)]
        return vectors * np.copysign(np.sqrt(self.values), (vectors * fitted).sum(axis=0))

    def value_shares(self) -> dict[str, np.ndarray]:
        return {"share": self.values / self.blocks.count}

    def linearize(self) -> PrincalsLinearization:
        """An eigenvalue moves by z' dR z, and its vector z by the resolvent times dR z."""
        assert self.neighbours is not None
        linear, count = super().linearize(), len(self.values)
        vectors = self.spectrum.vectors.T[: len(self.neighbours)]
        scores, moves = moved_products(self, linear, [(0, vector) for vector in vectors])
        values = np.array([vector @ move for vector, move in zip(vectors, moves, strict=True)])
        values[tied(self.neighbours)] = np.nan
        resolvents, loadings = [self.spectrum.resolvent_matrix(value) for value in self.values], []
        for dim, root in enumerate(np.sqrt(self.values)):
            stretch = np.outer(vectors[dim], values[dim]) / (2 * root)
            loadings.append(Bread(root * resolvents[dim] @ moves[dim] + stretch))

        def bias(meat: np.ndarray) -> np.ndarray:
            """Each eigenvalue's second-order term, and an equal share of the scores' optimism."""
            assert linear.bias is not None
            pairs = zip(resolvents, moves, strict=False)
            own = np.array([(each * Bread(move).covariance(meat)).sum() for each, move in pairs])
            return own + (linear.bias(meat)[0] - own.sum()) / count

        def directions(dim: int) -> Bread:
            turn = loadings[dim].matrix
            return product_bread(self, linear.params[0], 0, self.loadings[:, dim], turn)

        return PrincalsLinearization(
            scores,
            linear.params,
            Bread(values[:count]),
            linear.notes,
            bias,
            scores.gaps(values),
            directions,
            loadings=loadings,
        )

    def without_terms(self) -> np.ndarray:
        r, count = self.stationary(0)[0].correlations, len(self.values)
        rests = (np.delete(np.delete(r, term, 0), term, 1) for term in range(len(r)))
        return np.array([np.append(spectrum(rest).values, 0.0)[:count] for rest in rests])

    def solve_again(self, whitening: Whitening, chunk: Chunk) -> Solution | None:
        if (found := super().solve_again(whitening, chunk)) is None:
            return None
        r = Blocks(whitening.ranks).correlations(whitening.whitened, found[0][:, 0])
        return found[0], np.linalg.eigvalsh(r)[::-1][: len(self.values)]
