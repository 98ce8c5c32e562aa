"""One screen on a fit: what `print` and a notebook show."""

from __future__ import annotations

from copy import copy

import numpy as np

from kettenring.errors import Caution
from kettenring.report.summary import Summary
from kettenring.results import findings
from kettenring.results.estimates import dimensions
from kettenring.results.fit import Fit
from kettenring.results.tables import summary_notes
from kettenring.storage.files import quietly

_MOST_DESCRIBED, _MOST_LISTED = 3, 6  # dimensions with their ends, and with their values
# The most that a mere `print` takes on: columns, and rows times columns. The tests under a
# sampling design go through each pair of columns, and so have a limit of their own.
_QUICK_COLUMNS, _QUICK_CELLS, _QUICK_PAIRS = 700, 10_000_000, 200_000_000
_NOT_WORKED_OUT = (
    "Intervals, tests and their warnings take a while on data of this size, or from a stream. "
    "summary(brief=True) adds them."
)


def digest(fit: Fit, *, tested: bool = True) -> Summary:
    """Return the digest. Unless it is `tested`, it takes no pass over the rows."""
    count = len(fit.estimator.values)
    lines = [("Cases", findings.cases_line(fit))]
    if stem := findings.shared_stem(fit):
        lines.append(("Questions", stem))
    lines += [("Supported", _supported(fit))] if tested else [("Not shown", _NOT_WORKED_OUT)]
    for axis, value in enumerate(_values(fit, tested)[:_MOST_LISTED]):
        lines.append((f"Dimension {axis + 1}", value))
        if axis < _MOST_DESCRIBED and not (tested and findings.is_chance(fit, axis)):
            low, high = findings.ends(fit, axis)
            groups = findings.related_terms(fit, axis) if tested else ""
            named = {"  Negative": low, "  Positive": high, "  Goes with": groups}
            lines += [(label, text) for label, text in named.items() if text]
    if count > _MOST_LISTED:
        lines.append(("Others", f"{count - _MOST_LISTED} more dimensions are in summary()"))
    if tested and (points := findings.unreliable_points(fit)):
        lines.append(("Too few cases", findings.in_brief(fit, points)))
    notes = summary_notes(fit) if tested else fit.notes
    warnings = [note for note in dict.fromkeys(notes) if isinstance(note, Caution)]
    return Summary(fit.wording.title, lines, [], warnings)


def displayed(fit: Fit) -> Summary:
    """Return the digest that is quick to make. It issues no warning, and uses none up."""
    if "digest" not in fit.cache:
        twin = copy(fit)
        vars(twin).update(kept=dict(fit.kept), cache={})
        with quietly():
            fit.cache["digest"] = digest(twin, tested=_is_quick(fit))
    return fit.cache["digest"]


def _is_quick(fit: Fit) -> bool:
    sample, size = fit.sample, len(fit.estimator.params)
    if sample.stream is not None:
        return False
    if sample.chunk is None and sample.frame is None:  # a saved fit holds all that was tested
        return True
    rows = len(sample.frame if sample.chunk is None else sample.chunk)  # type: ignore[arg-type]
    is_corrected = not sample.sampling.is_simple or sample.design.is_imputed
    if is_corrected and rows * size**2 > _QUICK_PAIRS:
        return False
    return size <= _QUICK_COLUMNS and rows * size <= _QUICK_CELLS


def _supported(fit: Fit) -> str:
    count = fit.outline.supported(fit)
    if count is None:
        return fit.wording.untested
    found = f"{count:,} dimension{'s' * (count > 1)}" if count else "no dimension"
    return f"{found}, by a test of each at the {findings.LEVEL:.0%} level"


def _values(fit: Fit, tested: bool) -> list[str]:
    name, share = fit.wording.value_name, None
    if tested or len(fit.estimator.params) <= _QUICK_COLUMNS:  # a share may take all eigenvalues
        share = fit.estimator.value_shares().get("share")
    limits = dimensions(fit)[["conf_low", "conf_high"]].to_numpy() if tested else None
    lines = []
    for axis, value in enumerate(fit.estimator.values):
        text = f"{name} "
        if limits is not None and np.isfinite(limits[axis]).all():
            low, high = limits[axis]
            places = _places(value, high - low)
            text += f"{value:.{places}f} (95% CI {low:.{places}f} to {high:.{places}f})"
        else:
            text += f"{value:.{_places(value, 0)}f}"
        if share is not None:
            text += f", share {share[axis]:.1%}"
        if tested and findings.is_chance(fit, axis):
            text += "; may be chance"
        elif tested and (others := findings.close_to(fit, axis)):
            text += f"; too close to {' and '.join(map(str, others))}"
        lines.append(text)
    return lines


def _places(value: float, width: float) -> int:
    """Give a value three significant digits, and the width of its interval at least one."""
    needed = [n - np.floor(np.log10(x)) for n, x in ((2, abs(value)), (0, width)) if x > 1e-12]
    return int(np.clip(max(needed, default=3), 0, 8))
