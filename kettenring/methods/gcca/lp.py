"""SUMCOR in the l_p norm, which outlying rows move less (Meyer 1991, section 4)."""

from __future__ import annotations

from dataclasses import replace
from numbers import Real
from typing import Any

import numpy as np
import scipy.linalg

from kettenring.design.chunk import Chunk
from kettenring.design.sample import Sample
from kettenring.design.whitening import Whitening
from kettenring.errors import Caution, KettenringError, listing
from kettenring.inference.diagnostics import flat_optimum
from kettenring.inference.sandwich import Linearization
from kettenring.methods.gcca.lp_influence import linearize_lp
from kettenring.methods.gcca.lp_solver import Profiles, lp_eigenvector, summed_variates
from kettenring.sets.canonical import Canonical, Solution
from kettenring.solvers.ascent import Convergence, Settings
from kettenring.solvers.blocks import Blocks
from kettenring.solvers.criteria import Sumcor
from kettenring.solvers.eigen import first_positive
from kettenring.solvers.successive import most_dimensions, solve_successive

_SCREENING_ROWS = 5_000  # with over twice as many, the starts are compared on a sample this large
_ROUGH = 1e-5  # the tolerance for those starts, and for replicates
_CROWD = 0.02  # a share of the cases that have one score
_CLEAR = 3.0  # standard errors between that score and 0
_FEW, _BULK = 0.1, 0.8  # shares of the cases and of a variance; a normal variate has 0.1 and 0.44
_NEARLY_SQUARE = 1.9  # from this p on, the kink is too slight to matter


def check_power(p: object, criterion: str) -> None:
    """Refuse a `p` that is out of range, or that the criterion has no form for."""
    if isinstance(p, bool) or not isinstance(p, Real) or not 1 < float(p) <= 2:
        raise KettenringError(f"p must be more than 1 and at most 2, such as 1.5, not {p!r}.")
    if p != 2 and criterion != "sumcor":
        raise KettenringError(f'p={p} needs criterion="sumcor": {criterion} has no l_p form.')


class LpCanonical(Canonical):
    """Maximise the mean of |sum of the variates|^p, where each has the mean |variate|^p of 1.

    The variates are centred at their means. `params` has them scaled to unit variance, and
    `lengths` (sets x dimensions) holds their standard deviations in the criterion.
    """

    ordered_axes = False

    def __init__(
        self,
        sample: Sample,
        whitening: Whitening,
        p: float,
        ndim: int,
        settings: Settings,
        rng: np.random.Generator,
    ) -> None:
        super().__init__(sample, whitening)
        chunk = sample.rows(f"The l_p criterion (p={p})")
        _check_options(sample, settings)
        self.p, self.settings = float(p), settings
        self.bounds = (0.0, self.blocks.count**self.p)
        ndim = min(ndim, most_dimensions(whitening.ranks))
        weights, self.values, self.records = _solve(whitening, chunk, self.p, ndim, settings, rng)
        self.lengths = self.blocks.norms(weights.T).T
        self.weights = self.blocks.normalize(weights.T).T
        self.weights *= first_positive(whitening.expand(self.weights))
        self.params = whitening.expand(self.weights)

    @property
    def directions(self) -> np.ndarray:
        return self.params * self.lengths[self.coded.owner]

    def notes(self) -> list[str]:
        return self._spike_notes() + super().notes()

    def _spike_notes(self) -> list[str]:
        """Warn of variates that few cases carry.

        For m sets, variates that are never nonzero in the same case reach the value m, and
        independent normal ones only m^(p/2). So where the sets relate weakly, spikes win.
        """
        chunk, found = self.sample.rows("The l_p criterion"), []
        share = chunk.masses / chunk.masses.sum()
        for term, dim in np.argwhere(self.blocks.sizes[:, None] > 1 + np.arange(len(self.values))):
            squares = self._variate(chunk, term, dim) ** 2
            order = np.argsort(-squares)
            cases, variance = (np.cumsum(np.r_[0, x[order]]) for x in (share, share * squares))
            if np.interp(_FEW, cases, variance) > _BULK:
                found.append(f"{self.sample.design.terms[term].name} (dim{dim + 1})")
        note = (
            f"{_FEW:.0%} of the cases carry over {_BULK:.0%} of the variance in "
            f"{listing(found)}. The l_p criterion rewards such scores even if the sets are "
            "unrelated. Check correlations(), and compare a p nearer to 2."
        )
        return [Caution(note)] if found else []

    def solve_again(self, whitening: Whitening, chunk: Chunk) -> Solution | None:
        ndim, settings = len(self.values), self.settings.rough(_ROUGH)
        if ((whitening.ranks[:, None] > np.arange(ndim)) != self.active).any():
            return None
        start, drawn = whitening.weights_of(self.params), chunk.take(np.flatnonzero(chunk.masses))
        weights, values, records = _solve(whitening, drawn, self.p, ndim, settings, start)
        unit = Blocks(whitening.ranks).normalize(weights.T).T
        return (unit, values) if all(record.converged for record in records) else None

    def linearize(self) -> Linearization:
        return linearize_lp(self, self.p, self.lengths)

    def diagnose(self, linear: Linearization, meat: np.ndarray, errors: np.ndarray) -> list[str]:
        flat = flat_optimum(self.whitening, self.active, linear.params, meat)
        return flat + super().diagnose(linear, meat, errors) + self._near_zero(linear, meat)

    def without_terms(self) -> np.ndarray:
        chunk = self.sample.rows("Leaving out terms")
        share = chunk.masses / chunk.masses.sum()
        others = (self.directions * (1 - member[:, None]) for member in self.coded.member)
        sums = (self.whitening.project(chunk, each) for each in others)
        return np.array([np.abs(each) ** self.p @ share for each in sums])

    def _variate(self, chunk: Chunk, term: int, dim: int) -> np.ndarray:
        return self.whitening.project(chunk, self.coded.spread(self.params[:, dim])[:, [term]])[0]

    def _near_zero(self, linear: Linearization, meat: np.ndarray) -> list[str]:
        """Warn where many cases share a score near 0, at which the criterion is not smooth."""
        if self.p >= _NEARLY_SQUARE:
            return []
        chunk, found = self.sample.rows("The l_p criterion"), []
        for term, dim in np.argwhere(self.active):
            block, variate = self.coded.slices[term], self._variate(chunk, term, dim)
            _, rows, group = np.unique(variate.round(9), return_index=True, return_inverse=True)
            rows = rows[np.bincount(group, chunk.masses) > _CROWD * chunk.masses.sum()]
            profiles = self.whitening.columns(chunk.take(rows))[block]
            errors = linear.params[dim].rows(block).chained(profiles.T).errors(meat)
            if (np.abs(variate[rows]) < _CLEAR * errors).any():
                found.append(f"{self.sample.design.terms[term].name} (dim{dim + 1})")
        note = (
            f"Many cases share a score near 0 in {listing(found)}. The l_p criterion draws "
            "such scores towards 0, so their intervals are unreliable; compare bootstrap()."
        )
        return [Caution(note)] if found else []


def _check_options(sample: Sample, settings: Settings) -> None:
    if settings.algorithm == "cyclic":
        raise KettenringError('The l_p algorithm moves all sets at once: omit algorithm="cyclic".')
    if ordered := [p.name for term in sample.design.terms for p in term.parts if p.monotone]:
        raise KettenringError(
            f"The l_p criterion takes no order restrictions, as in {listing(ordered)}. Use C() or "
            "bs() in their place, or leave p out."
        )


def _profiles(whitening: Whitening, chunk: Chunk) -> list[Profiles]:
    """Return each set's whitened columns: by level for a categorical variable, else by row."""
    layout, share = whitening.layout, chunk.masses / chunk.masses.sum()
    sets = []
    for basis, block, is_factor in zip(
        map(np.asarray, whitening.bases), layout.blocks, layout.is_factor, strict=True
    ):
        if is_factor and not whitening.slopes.size:
            codes = chunk.codes[np.searchsorted(layout.offsets, block.start)].astype(np.intp)
            sets.append(Profiles(basis.T, np.bincount(codes, share, len(basis)), codes))
        else:
            scores = np.zeros((layout.size, basis.shape[1]))
            scores[block] = basis
            sets.append(Profiles(np.ascontiguousarray(whitening.project(chunk, scores)), share))
    return sets


def _solve(
    whitening: Whitening,
    chunk: Chunk,
    p: float,
    ndim: int,
    settings: Settings,
    starts: np.random.Generator | np.ndarray,
) -> tuple[np.ndarray, np.ndarray, list[Convergence]]:
    """Return whitened weights of unit l_p norm, the values, and the optimiser's records.

    `starts` draws random starts to follow the SUMCOR solution, or holds a nearby solution.
    """
    blocks, rng, screening = Blocks(whitening.ranks), None, None
    if isinstance(starts, np.ndarray):
        first = starts
    else:
        rng, plain = starts, Settings(n_starts=settings.n_starts)
        first = solve_successive(whitening.whitened, blocks, Sumcor(), ndim, plain, rng)[0]
        screening = _screening_rows(whitening, chunk, rng) if settings.n_starts > 1 else None
    weights, records = np.zeros_like(first), []
    for dim in range(ndim):
        free = [_complement(weights[block, :dim]) for block in blocks.slices]
        basis = scipy.linalg.block_diag(*free)
        points = [basis.T @ first[:, dim] + 1e-12]
        if rng is not None:
            points += list(rng.normal(size=(settings.n_starts - 1, basis.shape[1])))
        tally: dict[str, Any] = {}
        if screening is not None:
            rough = settings.rough(_ROUGH)
            best, record = _solve_within(whitening, screening, p, free, points, rough)
            points = [best]
            tally = {"starts": record.starts, "starts_at_best": record.starts_at_best}
        best, record = _solve_within(whitening, chunk, p, free, points, settings)
        weights[:, dim] = basis @ best
        records.append(replace(record, **tally))
    return weights, np.array([record.history[-1] for record in records]), records


def _complement(earlier: np.ndarray) -> np.ndarray:
    return np.linalg.qr(earlier, mode="complete")[0][:, earlier.shape[1] :]


def _solve_within(
    whitening: Whitening,
    chunk: Chunk,
    p: float,
    free: list[np.ndarray],
    starts: list[np.ndarray],
    settings: Settings,
) -> tuple[np.ndarray, Convergence]:
    """Solve within the `free` directions of each set that has any."""
    sets = [
        replace(each, vectors=basis.T @ each.vectors)
        for each, basis in zip(_profiles(whitening, chunk), free, strict=True)
        if basis.size
    ]
    objective = summed_variates(sets, chunk.masses / chunk.masses.sum(), p)
    return lp_eigenvector(objective, sets, p, starts, settings)


def _screening_rows(whitening: Whitening, chunk: Chunk, rng: np.random.Generator) -> Chunk | None:
    """Return a sample of many rows, if it resembles them in the spread of every set."""
    if len(chunk) <= 2 * _SCREENING_ROWS:
        return None
    share = chunk.masses / chunk.masses.sum()
    rows, counts = np.unique(rng.choice(len(chunk), _SCREENING_ROWS, p=share), return_counts=True)
    drawn = chunk.take(rows).reweighted(counts.astype(float))
    for each in _profiles(whitening, drawn):
        if np.linalg.eigvalsh((each.vectors * each.mass) @ each.vectors.T)[0] < 0.3:
            return None
    return drawn
