"""What a harmonic analysis says about itself, and its tables."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from kettenring.design.terms import pair_index
from kettenring.errors import Caution, KettenringError, check_choice, listing, warn
from kettenring.inference.diagnostics import THIN, tied_axes
from kettenring.methods.qha.encodings import read_times
from kettenring.methods.qha.estimator.base import Harmonic, ratio
from kettenring.methods.qha.histories.spells import rounding
from kettenring.report.table import Table
from kettenring.results import frames
from kettenring.results.estimates import Scored
from kettenring.results.fit import Fit, Wording
from kettenring.results.frames import as_cases
from kettenring.results.provenance import DEVILLE_SAPORTA_1983
from kettenring.results.supplementary import supplementary_tables
from kettenring.results.tables import data_tables, dimensions_table, params_table

_MOST_ROWS = 100  # of the encodings in a summary
TIMING = 0.2  # the share of an eigenvalue that when individuals are observed may explain
_PARAMS = {
    "step": "Encodings",
    "bspline": "Spline coefficients of the encodings",
    "own": "Coefficients of the encodings",
    "exact": "Mean encodings",
}


def shown_breaks(fit: Fit[Harmonic]) -> pd.Index:
    return fit.estimator.histories.form.clock.show(fit.estimator.histories.breaks).rename("time")


def period_index(fit: Fit[Harmonic]) -> pd.Index:
    return pd.Index(fit.estimator.histories.periods, name="period")


def score_histories(
    fit: Fit[Harmonic],
    new: Any = None,
    unseen: str = "raise",
    se_fit: bool = False,
    end: Any = None,
) -> Scored:
    """Score `new` histories, or for None the fitted ones."""
    if new is None and end is not None:
        raise KettenringError("end= is for new histories. Pass them too.")
    histories, errors = fit.estimator.histories, None
    if new is None:
        spells, individuals = histories.spells, histories.individuals
    else:
        spells, individuals = histories.read(new, end, unseen)
    scores, lacking = fit.estimator.score(spells)
    if lacking.any():
        note = (
            f"Some individuals ({listing(individuals.index[lacking], 3)}) spend time in a state "
            "when it has no encoding. They are scored on the rest of their time."
        )
        warn([Caution(note)])
    if se_fit:
        errors = frames.wide(fit.estimator.history_errors(spells, fit.delta), individuals.index)
    return Scored(frames.wide(scores, individuals.index), errors, lambda: individuals)


def contributions_by(fit: Fit[Harmonic], what: str) -> pd.DataFrame:
    check_choice("what", what, ("state", "period"))
    cells = fit.estimator.by_period(fit.estimator.contributions[0])
    if what == "state":
        return frames.wide(
            cells.sum(axis=0), pd.Index(fit.estimator.histories.states, name="state")
        )
    return frames.wide(cells.sum(axis=1), period_index(fit))


def coverage(fit: Fit[Harmonic]) -> pd.DataFrame:
    (cases, share), breaks = fit.estimator.coverage, shown_breaks(fit)
    columns = {"start": breaks[:-1], "stop": breaks[1:], "cases": as_cases(cases), "share": share}
    return pd.DataFrame(columns, index=period_index(fit))


def time_spent(fit: Fit[Harmonic]) -> pd.DataFrame:
    histories, estimator = fit.estimator.histories, fit.estimator
    cells = pair_index([(p, state) for p in histories.periods for state in histories.states])
    values = estimator.spent.toarray() * estimator.unit
    return pd.DataFrame(values, histories.individuals.index, cells)


def transitions(fit: Fit[Harmonic], start: Any, stop: Any, normalize: bool) -> pd.DataFrame:
    histories, chunk = fit.estimator.histories, fit.sample.rows("The transition table")
    if np.ndim(start) or np.ndim(stop) or start is None or stop is None:
        raise KettenringError("A transition table is between two single times.")
    last = histories.breaks[-1] - rounding(histories.breaks)
    first, second = (
        histories.spells.at(time, before=bool(time >= last))[chunk.position]
        for time in (read_times(fit, each)[0] for each in (start, stop))
    )
    both, size = (first >= 0) & (second >= 0), len(histories.states)
    table = np.bincount(first[both] * size + second[both], chunk.masses[both], size**2)
    table = table.reshape(size, size)
    if normalize:
        table = ratio(table, table.sum(axis=1, keepdims=True), np.nan)
    elif not (table % 1).any():
        table = table.astype(np.int64)
    index = pd.Index(histories.states)
    return pd.DataFrame(table, index.rename("from"), index.rename("to"))


def glance(fit: Fit[Harmonic]) -> dict[str, Any]:
    histories = fit.estimator.histories
    sizes = {"states": len(histories.states), "periods": len(histories.periods)}
    return {"basis": fit.details["basis"], **sizes, "total_inertia": fit.estimator.total_inertia}


def summary_tables(fit: Fit[Harmonic]) -> list[Table]:
    def contributions(what: str) -> pd.DataFrame:
        return contributions_by(fit, what).rename(columns=lambda dim: f"ctr{dim[3:]}")

    by_state, by_period = contributions("state"), contributions("period")
    by_state.insert(0, "share", fit.estimator.by_period(fit.estimator.cell_mass).sum(axis=0))
    by_period = pd.concat([coverage(fit)[["cases", "share"]], by_period], axis=1)
    footnote = "Observed: the share of the individuals' time in which their state is known."
    return [
        dimensions_table(fit),
        Table("states", "Contributions by state", by_state, headings={"share": "Time"}),
        Table(
            "periods",
            "Coverage and contributions by period",
            by_period,
            footnote=footnote,
            headings={"share": "Observed"},
        ),
        _encodings_table(fit),
        *supplementary_tables(fit),
    ]


def _encodings_table(fit: Fit[Harmonic]) -> Table:
    """List each state through time, so that a shortened table still shows every state."""
    table, states = params_table(fit), len(fit.estimator.histories.states)
    frame = table.frame.iloc[np.argsort(fit.estimator.kept % states, kind="stable")]
    names = ["state", "function" if fit.details["basis"] in ("bspline", "own") else "period"]
    return replace(table, content=frame.swaplevel().rename_axis(names), max_rows=_MOST_ROWS)


def occupant_tables(fit: Fit[Harmonic]) -> list[Table]:
    estimator = fit.estimator
    cases = pd.DataFrame(estimator.by_period(estimator.cell_cases), period_index(fit))
    cases = cases.apply(as_cases).set_axis(
        pd.Index(fit.estimator.histories.states, name="state"), axis=1
    )
    title = "Individuals who are in each state at some time of each period"
    return [Table("occupants", title, cases, footnote="Not weighted."), *data_tables(fit)]


def wording(fit: Fit[Harmonic]) -> Wording:
    histories, basis, shares = (
        fit.estimator.histories,
        fit.details["basis"],
        fit.estimator.coverage[1],
    )
    periods = f"{len(histories.periods):,} period{'s' * (len(histories.periods) > 1)}"
    functions = {
        "step": f"step functions on {periods}",
        "bspline": f"B-splines of degree {fit.details['degree']} on {periods}",
        "own": f"combinations of given functions of time, summarised over {periods}",
        "exact": f"exact, and summarised over {periods}",
    }[basis]
    rule = {
        "passive": " An individual was scored on the time observed, and weighted by it.",
        "category": " Unobserved time was taken as one more state.",
        "drop": " Incomplete histories were left out.",
    }
    is_complete = (shares > 1 - 1e-9).all() and not fit.sample.dropped
    window = " to ".join(map(histories.form.clock.text, histories.breaks[[0, -1]]))
    observed = shares @ np.diff(histories.breaks) / np.ptp(histories.breaks)
    return Wording(
        "Qualitative harmonic analysis",
        f"We described the histories of {histories.form.state_name} from {window} by qualitative "
        "harmonic analysis (Deville and Saporta 1983). It gives each individual a score of which "
        "the current state explains as much as possible, on average over time, and encodes each "
        "state at each time by the mean score of those in it. The encodings were "
        f"{functions}.{'' if is_complete else rule[histories.missing]} The individual is the unit "
        "of the standard errors.",
        (DEVILLE_SAPORTA_1983,),
        [
            ("Histories", f"{len(histories.states)} states from {window}; {observed:.1%} observed"),
            ("Encodings", functions),
        ],
        params_name=_PARAMS[basis],
        centroid_name="Mean scores, less that of all individuals",
    )


def notes(fit: Fit[Harmonic]) -> Iterator[str]:
    estimator = fit.estimator
    yield from tied_axes(estimator.neighbours)
    yield from _data_notes(estimator)
    if estimator.is_loose.any():
        names = listing(f"{state} in {term}" for term, state in fit.index[estimator.is_loose])
        yield (
            "Some splines barely meet the time in which their state is occupied, so their "
            f"coefficients mean little: {names}. Read encoding() and bands() instead."
        )


def _data_notes(estimator: Harmonic) -> Iterator[str]:
    histories, sampling = estimator.histories, estimator.histories.sample.sampling
    names = np.array([f"{s} in {period}" for period in histories.periods for s in histories.states])
    cases = estimator.cell_cases
    if not cases.all():
        yield f"No encoding exists where nobody is in the state: {listing(names[cases == 0], 8)}."
    thin = np.flatnonzero((cases > 0) & (cases * sampling.effective_share < THIN))
    if len(thin):
        found = listing(
            f"{names[k]} ({cases[k]:g})" for k in thin[np.argsort(cases[thin], kind="stable")]
        )
        kind = "effective cases" if sampling.effective_share < 0.999 else "cases"
        yield Caution(
            f"Some states are thin, with under {THIN:g} {kind}: {found}. Their errors are "
            "unreliable, and they can distort the axes. Consider merging states or periods."
        )
    yield from sampling.error_notes
    shares = estimator.time_shares
    if (shares > TIMING).any():
        found = listing(f"{dim + 1} ({shares[dim]:.0%})" for dim in np.flatnonzero(shares > TIMING))
        yield Caution(
            f"When individuals are observed, whatever their states, explains much of dimension "
            f"{found}. Narrow the window with breaks=, count time from each individual's own "
            'origin, or pass missing="drop".'
        )
