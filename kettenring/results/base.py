"""The base of all results: estimates, with their summary, plots and report."""

from __future__ import annotations

import inspect
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from functools import partial
from os import PathLike
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from kettenring.design.notes import amount
from kettenring.errors import KettenringError, check_choice, suggestion
from kettenring.inference import stability
from kettenring.report.summary import Summary, Table
from kettenring.results import frames
from kettenring.results.estimates import Estimates
from kettenring.results.provenance import Method, data_tables, inference_method, versions

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class Result(Estimates, ABC):
    """A fitted model. Results cannot be changed, and can be pickled."""

    _value_name = "Eigenvalue"  # what `dimensions["estimate"]` is
    _params_name = "Scores"

    def summary(self) -> Summary:
        """Return the call, the data, the estimates with their errors, the tests and the notes."""
        tables = self._tables()
        return Summary(
            self._method().title, self._facts(), tables, dict.fromkeys(self._all_notes())
        )

    def plot(self, kind: str = "map", ax: Axes | None = None, **options: Any) -> Axes:
        """Draw on `ax`, or on a new figure, and return the Axes.

        Parameters
        ----------
        kind : str
            All results have "map" (options `dims`, `alpha`, `ellipses`, `simultaneous`),
            "scores" (`dim`, `alpha`), "scree" and "influence" (`what`, `dim`, `top`). An unknown
            kind gets a list of those that this result has.
        ax : matplotlib.axes.Axes, optional
        """
        plots = self._plots()
        check_choice("kind", kind, plots)
        known = [name for name in inspect.signature(plots[kind]).parameters if name != "ax"]
        for name in options.keys() - known:
            hint = suggestion(name, known) or f" Its options are: {', '.join(known) or 'none'}."
            raise KettenringError(f"The {kind} plot has no option {name!r}.{hint}")
        return plots[kind](ax, **options)

    def report(self, path: str | PathLike[str]) -> None:
        """Write a report: .html, .tex, .docx, .md, or .xlsx for the tables alone.

        It holds the data's description, the tables, the figures, every warning, a methods
        paragraph with references, and the call and versions that reproduce it.
        """
        from kettenring.report.document import Document, check_destination, write_document

        check_destination(path)
        summary = self.summary()
        methods = (self._method(), inference_method(self._sample.sampling, self._errors))
        document = Document(
            summary,
            self._description(),
            self._figures(),
            " ".join(method.paragraph for method in methods),
            sorted({each for method in methods for each in method.references}, key=str.casefold),
            [("Call", self._call), *versions()],
        )
        write_document(document, path)

    def leave_out(self, what: str = "object") -> pd.DataFrame:
        """Approximate, without refitting, how the fit would change with something left out.

        Parameters
        ----------
        what : {"object", "category", "variable"}
            One case of each row; all cases of each category; or each term.

        Returns
        -------
        DataFrame
            The change in each dimension's value. For objects and categories, `displacement` is
            the root mean square change of the parameters. A category that holds most cases, or is
            one of two, has NaN: without it the analysis is another one.
        """
        ways = self._ways_to_leave_out()
        check_choice("what", what, ways)
        changes, index = ways[what]()
        names = [*frames.dim_index(len(self._estimator.values)), "displacement"]
        return pd.DataFrame(changes, index=index, columns=names[: changes.shape[1]])

    def __repr__(self) -> str:
        return f"<{type(self).__name__} of {self._call}: {amount(self.nobs)} cases; see .summary()>"

    @abstractmethod
    def _method(self) -> Method:
        """Return the title, and a paragraph with references that a user could put in a paper."""

    @property
    def _short_name(self) -> str:
        """The heading of this fit beside others."""
        return self._call.partition("(")[0]

    def _facts(self) -> list[tuple[str, str]]:
        sample = self._sample
        dropped = f"{amount(sample.dropped)} dropped" if sample.dropped else "none dropped"
        how = "delta method" if sample.sampling.is_simple else "Taylor linearisation"
        return [
            ("Call", self._call),
            ("Cases", f"{amount(self.nobs)} used, {dropped}"),
            ("Errors", f"{how}; {sample.sampling.description}"),
        ]

    def _tables(self) -> list[Table]:
        """Return the tables of the summary. This runs before `_all_notes`."""
        return [self._dimensions_table(), self._params_table()]

    def _all_notes(self) -> list[str]:
        return [*self._notes, *self._errors.notes]

    def _dimensions_table(self) -> Table:
        table = self.dimensions
        footnote = f"Estimate: {self._value_name[0].lower()}{self._value_name[1:]}."
        bias, errors = self._errors.bias, self._errors.values
        if np.isfinite(errors).any():
            footnote += " 95% intervals" + (
                ", corrected for bias" if np.nan_to_num(bias).any() else ""
            )
            is_widened = (np.abs(bias) > self._critical(0.05) * errors).any()
            footnote += " and widened to reach the estimate." if is_widened else "."
        return Table("dimensions", "Dimensions", table, footnote=footnote)

    def _params_table(self, **leading: Any) -> Table:
        table = frames.with_errors(self.params, self.bse)
        table = pd.concat([pd.DataFrame(leading, index=table.index), table], axis=1)
        footnote = ""
        if not self._sample.sampling.is_simple:
            effects = self._design_effects[0]
            if np.isfinite(effects).any():
                low, middle, high = np.nanquantile(effects, [0, 0.5, 1])
                footnote = f"Design effects: median {middle:.2f}, from {low:.2f} to {high:.2f}."
        return Table(
            "scores", f"{self._params_name}, with standard errors", table, footnote=footnote
        )

    def _description(self) -> list[Table]:
        return data_tables(self._sample)

    def _figures(self) -> list[tuple[str, Callable[[Axes], Any]]]:
        """Return the captions and drawings of a report."""
        name = self._params_name
        return [
            (f"{name} of the categories, with 95% confidence regions.", partial(self.plot, "map")),
            (f"{name} in dimension 1, with 95% intervals.", partial(self.plot, "scores")),
            (f"{self._value_name}, by dimension.", partial(self.plot, "scree")),
        ]

    def _ways_to_leave_out(self) -> dict[str, Callable[[], tuple[np.ndarray, pd.Index]]]:
        return {"object": self._without_objects}

    def _without_objects(self) -> tuple[np.ndarray, pd.Index]:
        sample, purpose = self._sample, "Leaving out objects"
        chunk, frame = sample.unmerged(purpose), sample.data(purpose)
        linear = self._checked_delta().linearization
        changes = stability.without_cases(sample, self._estimator, linear, chunk)
        return frames.on_rows(changes.T, chunk.position, frame), frame.index

    def _plots(self) -> dict[str, Callable[..., Axes]]:
        """Return the drawing of each kind: a function of the Axes and of keyword options."""
        return {
            "map": self._plot_map,
            "scores": self._plot_scores,
            "scree": self._plot_scree,
            "influence": self._plot_influence,
        }

    def _joined(self) -> list[str]:
        """Return the terms whose levels a map joins by a line."""
        terms = self._sample.design.all_terms
        return [term.name for term in terms if not term.is_block and term.parts[0].ordered]

    def _axis_labels(self, axes: Sequence[int]) -> list[str]:
        share = self._shares().get("share")
        return [
            f"Dimension {a + 1}" + ("" if share is None else f" ({share[a]:.1%})") for a in axes
        ]

    def _draw_map(
        self,
        ax: Axes | None,
        axes: Sequence[int],
        points: pd.DataFrame,
        regions: pd.DataFrame | None,
        label: str,
        supplementary: Sequence[str] = (),
    ) -> Axes:
        from kettenring.report.plots.maps import category_map

        label = label if len(axes) == 2 else label.replace("ellipses", "intervals")
        return category_map(
            points.iloc[:, list(axes)],
            ellipses=regions,
            ellipse_label="" if regions is None else label,
            joined=self._joined(),
            supplementary=supplementary,
            axis_labels=self._axis_labels(axes),
            ax=ax,
        )

    def _plot_map(
        self,
        ax: Axes | None,
        *,
        dims: Sequence[int] = (1, 2),
        alpha: float = 0.05,
        ellipses: bool = True,
        simultaneous: bool = False,
    ) -> Axes:
        regions = self.ellipses(alpha, dims, simultaneous) if ellipses else None
        label = frames.ellipse_label(alpha, simultaneous)
        return self._draw_map(ax, frames.plane(dims, self._ndim), self.params, regions, label)

    def _plot_scores(self, ax: Axes | None, *, dim: int = 1, alpha: float = 0.05) -> Axes:
        from kettenring.report.plots.intervals import score_intervals

        axis = frames.dim_position(dim, self._ndim)
        table = self._long(alpha).iloc[axis :: self._ndim].droplevel("dim")
        title = f"Dimension {axis + 1}, with {100 * (1 - alpha):g}% intervals"
        return score_intervals(table, title=title, ax=ax)

    def _plot_scree(self, ax: Axes | None) -> Axes:
        from kettenring.report.plots.intervals import scree

        return scree(self.dimensions, ylabel=self._value_name, interval_label="95% interval", ax=ax)

    def _plot_influence(
        self, ax: Axes | None, *, what: str = "object", dim: int = 1, top: int = 20
    ) -> Axes:
        from kettenring.report.plots.bars import bars

        axis = frames.dim_position(dim, len(self._estimator.values))
        changes = self.leave_out(what).iloc[:, axis].dropna()
        if what == "object":  # rows with one profile have one influence, and need one bar
            changes = changes[~changes.duplicated()]
            changes = changes.iloc[np.argsort(-changes.abs().to_numpy())[:top]]
            changes.index = [f"{changes.index.name or 'row'} {row}" for row in changes.index]
        xlabel = f"Approximate change in the value of dimension {axis + 1}"
        return bars(changes, xlabel=xlabel, title=f"Leaving out one {what}", top=top, ax=ax)
