"""The base of all results. Its members only label and document what the `Fit` holds."""

from __future__ import annotations

import inspect
from collections.abc import Hashable, Iterable, Sequence
from dataclasses import replace
from os import PathLike
from typing import TYPE_CHECKING, Any, ClassVar, Generic, TypeVar

import pandas as pd

from kettenring.design.terms import label_index
from kettenring.errors import KettenringError, check_choice, suggestion, warn
from kettenring.inference.estimator import Estimator
from kettenring.inference.hypothesis import HypothesisTest
from kettenring.inference.resampling import Draws
from kettenring.report.summary import Summary
from kettenring.results import estimates, frames, maps, plots, supplementary
from kettenring.results.bootstrap import BootstrapResult
from kettenring.results.derived import supplementary_quantities
from kettenring.results.digest import digest, displayed
from kettenring.results.estimates import score_rows
from kettenring.results.fit import Fit, Outline, Wording
from kettenring.results.frozen import Frozen
from kettenring.results.inertia import contributing_points
from kettenring.results.placed import Supplementary
from kettenring.results.plane import warn_of_unwidened
from kettenring.results.reliability import reliability_table
from kettenring.results.segments.finding import find
from kettenring.results.segments.result import Segments
from kettenring.results.shifts import Shifts
from kettenring.results.tables import data_tables, dimensions_table, params_table, summary_of
from kettenring.storage.files import save
from kettenring.storage.trust import trusting

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from kettenring.report.explorer import Explorer


E = TypeVar("E", bound=Estimator, covariant=True)

_ON_AXES = ("discrimination", "optima", "tolerances")  # their intervals are not widened

BASIC = Outline(
    wording=lambda fit: Wording(fit.call.partition("(")[0], ""),
    notes=lambda fit: fit.estimator.notes(),
    tables=lambda fit: [dimensions_table(fit), params_table(fit)],
    summary_notes=supplementary.supplementary_notes,
    data_tables=data_tables,
    components=supplementary.supplementary_components,
    glance=lambda fit: {},
    plots=lambda fit: plots.basic_plots(fit) | supplementary.supplementary_plots(fit),
    figures=lambda fit: plots.basic_figures(fit) | supplementary.supplementary_figures(fit),
    clouds=lambda fit: [estimates.params_cloud(fit), *supplementary.supplementary_clouds(fit)],
    draw_map=maps.draw_map,
    score=score_rows,
    omissions=lambda fit: {"object": estimates.without_objects},
    marks=contributing_points,
    placement=supplementary.among_objects,
    place=supplementary.place_terms,
    placed_groups=supplementary.placed_groups,
    quantities=supplementary_quantities,
    supported=lambda fit: None,
)


class Result(Frozen, Generic[E]):
    """A fitted model. Results cannot be changed."""

    _outline: ClassVar[Outline] = BASIC
    _fit: Fit[E]

    def __init__(
        self,
        estimator: E,
        call: str,
        notes: Iterable[str] = (),
        index: pd.MultiIndex | None = None,
        **details: Any,
    ) -> None:
        sample = estimator.sample
        index = label_index(sample.design.terms) if index is None else index
        fit = Fit(self._outline, estimator, index, call, (*sample.notes, *notes), details)
        self._set(_fit=replace(fit, notes=(*fit.notes, *self._outline.notes(fit))))
        warn(self._fit.notes)

    @property
    def nobs(self) -> int | float:
        """The number of cases used: the sum of the counts."""
        return self._fit.nobs

    @property
    def converged(self) -> bool:
        """Whether every solver converged."""
        return all(record.converged for record in self._fit.estimator.records)

    @property
    def convergence(self) -> pd.DataFrame:
        """The optimiser's record by dimension. It has no rows for a direct solution.

        `error` is how far the stationary equations are from holding, `starts_at_best` counts the
        starts that reached the best value, `certified` says whether that value is proved to be
        the global optimum (None if there is no such proof for the criterion), and `history`
        holds the value after each iteration.
        """
        return estimates.convergence(self._fit)

    @property
    def params(self) -> pd.DataFrame:
        """The estimates, by (term, level) and dimension."""
        return self._fit.params

    @property
    def bse(self) -> pd.DataFrame:
        """The standard errors of `params`. NaN, with a note, where theory supports none."""
        return self._fit.bse

    @property
    def dimensions(self) -> pd.DataFrame:
        """The value of each dimension, with its error and a bias-corrected 95% interval."""
        return estimates.dimensions(self._fit)

    @property
    def reliability(self) -> pd.DataFrame:
        """For each row of `params`: its effective `cases` and `clusters`, and if it is `reliable`.

        A point is reliable if it has errors, and enough of both for its interval to be trusted.
        Without clusters in the design, each case counts as one.
        """
        fit = self._fit
        return reliability_table(fit.support, fit.quiet_errors.params, fit.index)

    @property
    def design_effects(self) -> pd.DataFrame:
        """The variance of `params` over that in a simple random sample of as many cases."""
        return frames.wide(estimates.design_effects(self._fit)[0], self._fit.index)

    @property
    def scores(self) -> pd.DataFrame:
        """The object scores, on the data's own index. A row that was dropped has NaN."""
        return self._outline.score(self._fit).scores

    @property
    def supplementary(self) -> Supplementary:
        """The supplementary terms: coordinates, correlations, errors, ellipses and tests."""
        return Supplementary(supplementary.placed_terms(self._fit), self._fit)

    def transform(self, new: Any, *, unseen: str = "raise", trust: bool = False) -> pd.DataFrame:
        """Return the object scores of any rows, with the coding that the fit learnt.

        Parameters
        ----------
        new : DataFrame, or anything else that `data` may be
        unseen : {"raise", "missing"}
            What to do with a level that the fit did not see. A missing value gives NaN, unless
            the fit had a category for it.
        trust : bool
            Let a fit that `load` opened run the expressions of its formula, such as ``C(x)``.
            They are Python code from the file, so trust only a file whose maker you trust.

        Returns
        -------
        DataFrame
            A row for each case, with the columns dim1, dim2, ...

        Examples
        --------
        >>> from kettenring import datasets, mca
        >>> fit = mca("~ how + where", datasets.tea())
        >>> fit.transform(datasets.tea().head(2)).round(2)
           dim1  dim2
        0  0.68  0.45
        1  0.68  0.45
        """
        with trusting(trust):
            return self._outline.score(self._fit, new, unseen).scores

    def augment(
        self, new: Any = None, *, se_fit: bool = False, unseen: str = "raise", trust: bool = False
    ) -> pd.DataFrame:
        """Return the fitted data, or `new` rows, with their object scores as columns dim1, ...

        With `se_fit`, columns se1, ... hold the standard error of each row's score: how it would
        vary, for that profile of answers, over fits to other samples. The added columns get a
        leading dot if the data have those names already.

        Parameters
        ----------
        new : DataFrame, or anything else that `data` may be
            Rows with the columns of the formula.
        se_fit : bool
            Add the standard errors of the scores.
        unseen : {"raise", "missing"}
            Whether to refuse a level that the fit did not see, or to take it as missing.
        trust : bool
            Let a fit that `load` opened run the expressions of its formula.

        Returns
        -------
        DataFrame
            The data's own columns, then the added ones.

        Examples
        --------
        >>> from kettenring import datasets, mca
        >>> fit = mca("~ how + where", datasets.tea())
        >>> list(fit.augment(se_fit=True).columns[-4:])
        ['dim1', 'se1', 'dim2', 'se2']
        """
        with trusting(trust):
            return self._outline.score(self._fit, new, unseen, se_fit).augmented()

    def describe(self, dim: int = 1) -> pd.DataFrame:
        """Return what marks a dimension: coordinates, then correlations, each in rising order.

        The active rows are those above the average in `contribution` or, for a method without
        contributions, in `cos2`. They have no test: they made the axis. The supplementary rows
        are those whose test has p < 0.05. As `kind` says, `estimate` is a category's coordinate
        or a number's correlation with the object scores.

        Parameters
        ----------
        dim : int
            The dimension, counted from 1.

        Returns
        -------
        DataFrame
            By (term, level): `role`, `kind`, `estimate`, and the measures and tests that apply.

        Examples
        --------
        >>> from kettenring import datasets, mca
        >>> fit = mca("~ how + where", datasets.tea())
        >>> fit.describe(1).index.get_level_values("level").tolist()
        ['tea shop', 'unpackaged']
        """
        return supplementary.describe(self._fit, dim)

    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """Return `conf_low` and `conf_high` by (term, level, dim), at the level 1 - alpha.

        They use t, on degrees of freedom from the design and from each point's `reliability`.

        Parameters
        ----------
        alpha : float
            One minus the confidence level.

        Returns
        -------
        DataFrame
            A row for each estimate, with the two ends of its interval.

        Examples
        --------
        >>> from kettenring import datasets, mca
        >>> fit = mca("~ A + B + C", datasets.wg93())
        >>> fit.conf_int().loc["A", "1", "dim1"].round(1).tolist()
        [0.6, 1.4]
        """
        return estimates.long_params(self._fit, alpha)[["conf_low", "conf_high"]]

    def cov_params(self) -> pd.DataFrame:
        """Return the covariance of all parameters, by (term, level, dim) both ways.

        Returns
        -------
        DataFrame
            A square matrix. The roots of its diagonal are the standard errors.
        """
        index = frames.long_index(self._fit.index, self._fit.ndim)
        return pd.DataFrame(estimates.covariance(self._fit), index, index, copy=True)

    def ellipses(
        self,
        alpha: float = 0.05,
        dims: Sequence[int] = (1, 2),
        simultaneous: bool = False,
        *,
        align: str = "axes",
    ) -> pd.DataFrame:
        """Return a confidence ellipse for each category in the plane of `dims`.

        The columns are the centre `x`, `y`, the half axes `semi_major`, `semi_minor`, and the
        `angle` of the major axis in degrees. Simultaneous ellipses all cover their points at once
        with probability at least 1 - alpha (Bonferroni).

        With ``align="plane"`` they are for the population's map, turned or mirrored to lie closest
        to the fitted one. They then show how sure the points' places are relative to each other,
        and hold even where the two axes could swap.

        Parameters
        ----------
        alpha : float
            One minus the confidence level.
        dims : pair of int
            The two dimensions, counted from 1.
        simultaneous : bool
            Whether the level holds for all points at once.
        align : {"axes", "plane"}
            Whether to count the turning of the axes within their plane, or to leave it out.

        Returns
        -------
        DataFrame
            `x`, `y`, `semi_major`, `semi_minor` and `angle`, for each point.

        Examples
        --------
        >>> from kettenring import datasets, mca
        >>> fit = mca("~ A + B + C", datasets.wg93())
        >>> fit.ellipses(align="plane").loc["A", "semi_major"].round(1).tolist()
        [0.4, 0.3, 0.2, 0.4, 0.8]
        """
        return estimates.ellipses(self._fit, alpha, dims, simultaneous, align)

    def wald_test(
        self, contrasts: estimates.Contrast | Sequence[estimates.Contrast]
    ) -> HypothesisTest:
        """Test that linear combinations of the parameters are all 0.

        Parameters
        ----------
        contrasts : dict, or list of dict
            Each maps (term, level, dim) to a coefficient, as in
            ``{("age", "20-25", 1): 1, ("age", "25-30", 1): -1}``.

        Returns
        -------
        HypothesisTest
            With `statistic`, `df` and `pvalue`.

        Examples
        --------
        >>> from kettenring import datasets, mca
        >>> fit = mca("~ A + B + C", datasets.wg93())
        >>> print(fit.wald_test({("A", "1", 1): 1, ("B", "1", 1): -1}).df)
        1
        """
        return estimates.wald_test(self._fit, contrasts)

    def test_merge(
        self, term: str, levels: Sequence[object], *, dims: Sequence[int] | None = None
    ) -> HypothesisTest:
        """Test whether some levels of a term have the same scores, so that they may be merged.

        The Wald test covers all fitted dimensions, or `dims`.

        Parameters
        ----------
        term : str
            A categorical term.
        levels : list
            Two or more of its levels.
        dims : list of int, optional
            The dimensions to compare them in, counted from 1.

        Returns
        -------
        HypothesisTest
            A small `pvalue` says that the levels differ.

        Examples
        --------
        >>> from kettenring import datasets, mca
        >>> fit = mca("~ A + B + C", datasets.wg93())
        >>> print(fit.test_merge("A", ["1", "5"]).pvalue < 0.05)
        True
        """
        return estimates.merge_test(self._fit, term, levels, dims)

    def bootstrap(
        self,
        n_resamples: int = 999,
        rng: Any = None,
        *,
        method: str = "bootstrap",
        align: str = "axes",
    ) -> BootstrapResult:
        """Refit resampled cases, or clusters within strata, and align each fit with this one.

        Parameters
        ----------
        n_resamples : int
        rng : int or numpy.random.Generator, optional
            The default is a fixed seed.
        method : {"bootstrap", "half"}
            "half" is Hartigan's half-sampling.
        align : {"axes", "plane"}
            Match the replicates' axes to the fit's, or turn their maps to lie closest to it.

        Returns
        -------
        BootstrapResult
            With `bse`, `bias`, `conf_int()`, `ellipses()` and the `replicates`.

        Examples
        --------
        >>> from kettenring import datasets, mca
        >>> fit = mca("~ A + B + C", datasets.wg93())
        >>> boot = fit.bootstrap(20, rng=1)
        >>> boot.bse.shape == fit.bse.shape
        True
        """
        check_choice("method", method, ("bootstrap", "half"))
        return BootstrapResult(
            self._fit, Draws(n_resamples, rng), half=method == "half", align=align
        )

    def shifts(
        self, by: Hashable, *, reference: Any = None, n_resamples: int = 499, rng: Any = None
    ) -> Shifts:
        """Test whether groups have the same map, up to a rotation, and show how each point moves.

        Parameters
        ----------
        by : str
            A column of the data that is no term of the fit, such as sex or the year of a wave.
        reference : level, optional
            The group from which shifts are measured. The default is the first.
        n_resamples : int
            Of the bootstrap, and of a simple sample's permutation test. Replicate weights and the
            jackknife use their own replicates.
        rng : int or numpy.random.Generator, optional
            The default is a fixed seed.

        Returns
        -------
        Shifts
            The test and the shifts, with `summary()`, `tidy()` and `plot()`.
        """
        return Shifts(self._fit, by, reference, Draws(n_resamples, rng))

    def segment(
        self,
        k: int | None = None,
        *,
        consolidate: bool = True,
        n_resamples: int = 50,
        rng: Any = None,
    ) -> Segments:
        """Cluster the objects on their `scores` by Ward's method, and describe the segments.

        It warns if the data show no real clusters, or if a segment is not stable.

        Parameters
        ----------
        k : int, optional
            By default, the number up to 10 whose last split leaves the least of the inertia
            within segments. It is at least that of the real clusters, or 3 if there are none.
        consolidate : bool
            Improve the cut of the tree by k-means.
        n_resamples : int
            For the `stability`.
        rng : int or numpy.random.Generator, optional
            The default is a fixed seed.

        Returns
        -------
        Segments
            Each case's group, and what marks each group.
        """
        return Segments(self._fit, find(self._fit, k, consolidate, Draws(n_resamples, rng)))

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

        Examples
        --------
        >>> from kettenring import datasets, mca
        >>> fit = mca("~ A + B + C", datasets.wg93())
        >>> fit.leave_out("variable").shape
        (3, 2)
        """
        return estimates.leave_out(self._fit, what)

    def tidy(self, component: str = "params", *, alpha: float = 0.05) -> pd.DataFrame:
        """Return a long table with `estimate`, `std_error`, `conf_low` and `conf_high`.

        Parameters
        ----------
        component : str
            "params", "dimensions", or another part of the fit that has errors, such as
            "discrimination". An unknown name gets a list of those that this result has.
        alpha : float
            One minus the level of the intervals.

        Returns
        -------
        DataFrame
            A row for each estimate, with its labels in the first columns.

        Examples
        --------
        >>> from kettenring import datasets, mca
        >>> fit = mca("~ A + B + C", datasets.wg93())
        >>> fit.tidy("dimensions")[["estimate", "std_error"]].round(2)
           estimate  std_error
        0       0.6       0.02
        1       0.5       0.02
        """
        components = {"params": estimates.long_params, "dimensions": estimates.dimensions}
        components |= self._outline.components(self._fit)
        check_choice("component", component, components)
        table = components[component](self._fit, alpha).reset_index()
        if component in _ON_AXES:
            warn_of_unwidened(self._fit, component)
        return table

    def glance(self) -> pd.DataFrame:
        """Return one row that describes the fit.

        Returns
        -------
        DataFrame
            `nobs`, `ndim`, `converged`, each dimension's value, and the method's own figures.
        """
        values = self._fit.estimator.values
        row = {"nobs": self.nobs, "ndim": len(values), "converged": self.converged}
        row |= dict(zip(frames.dim_index(len(values)), values, strict=True))
        return pd.DataFrame([row | self._outline.glance(self._fit)])

    def summary(self, *, tables: str | Sequence[str] | None = None, brief: bool = False) -> Summary:
        """Return the call, the data, the estimates with their errors, the tests and the notes.

        Parameters
        ----------
        tables : str or list of str, optional
            Only these tables, in this order. The names are the keys of ``summary().tables``.
        brief : bool
            The digest of one screen instead. Unlike ``print(fit)``, it has its intervals and tests
            however long they take.

        Returns
        -------
        Summary
            It prints as text, and has its DataFrames in `tables`.

        Examples
        --------
        >>> from kettenring import datasets, mca
        >>> fit = mca("~ A + B + C", datasets.wg93())
        >>> list(fit.summary(tables="dimensions").tables)
        ['dimensions']
        """
        if brief and tables is not None:
            raise KettenringError("The digest has no tables: give tables= or brief=True, not both.")
        return digest(self._fit) if brief else summary_of(self._fit, tables)

    def plot(self, kind: str = "map", ax: Axes | None = None, **options: Any) -> Axes:
        """Draw on `ax`, or on a new figure, and return the Axes.

        Parameters
        ----------
        kind : str
            All results have "map", "scores" (options `dim`, `alpha`), "scree" and "influence"
            (`what`, `dim`, `top`). An unknown kind gets a list of those that this result has.
        ax : matplotlib.axes.Axes, optional
        **options
            A map takes `dims`, and for its ellipses `ellipses`, `alpha`, `simultaneous` and
            `align` (by default "plane", where the method has it). A crowded map labels the points
            that shape the plane. To choose others, give `terms`, `top` (a number by contribution,
            or "all") or `min_cos2`. `color` is "term", "contribution" or "cos2", and
            ``panels=True`` draws a panel for each term. "objects" takes `color` and `labels` (each
            a column), and `ellipses`: "confidence", "concentration", "both" or False.

        Returns
        -------
        matplotlib.axes.Axes
            The Axes that were drawn on.

        Examples
        --------
        >>> from kettenring import datasets, mca
        >>> fit = mca("~ how + where", datasets.tea())
        >>> ax = fit.plot(ellipses=False)
        >>> ax.get_xlabel()
        'Dimension 1 (39.1%)'
        """
        kinds = self._outline.plots(self._fit)
        check_choice("kind", kind, kinds)
        known = list(inspect.signature(kinds[kind]).parameters)[2:]
        for name in options.keys() - known:
            hint = suggestion(name, known) or f" Its options are: {', '.join(known) or 'none'}."
            raise KettenringError(f"The {kind} plot has no option {name!r}.{hint}")
        return kinds[kind](self._fit, ax, **options)

    def report(self, path: str | PathLike[str], *, title: str | None = None) -> None:
        """Write a report: .html, .tex, .docx, .md, or .xlsx for the text and tables alone.

        It leads with the findings, the map and every warning. A section for each dimension
        follows, then the methods with references. Long tables stand in an appendix.

        Parameters
        ----------
        path : str or path
        title : str, optional
            The default is the name of the method.
        """
        from kettenring.report.document import check_destination, write_document
        from kettenring.results.reporting import report_of

        check_destination(path)
        write_document(report_of(self._fit, title), path)

    def explore(
        self,
        path: str | PathLike[str] | None = None,
        *,
        title: str | None = None,
        objects: bool = False,
    ) -> Explorer:
        """Return an interactive map, which shows in a notebook. It needs the extra `explore`.

        Parameters
        ----------
        path : str or path, optional
            Also write it, as one .html page that works offline.
        title : str, optional
        objects : bool
            Add the rows' scores and index labels. Otherwise the page holds no respondent's row.

        Returns
        -------
        Explorer
            It has `save(path)` and `as_html()`.
        """
        from kettenring.report.explorer import check_destination
        from kettenring.results.exploring import explorer_of

        if path is not None:
            check_destination(path)
        explorer = explorer_of(self._fit, title, objects)
        if path is not None:
            explorer.save(path)
        return explorer

    def save(self, path: str | PathLike[str], *, rows: bool = False) -> None:
        """Write one file, which `kettenring.load` opens without running any code from it.

        It holds the estimates, their errors and the tests, and no respondent's row. With `rows` it
        holds the columns in use too, which `scores`, `bootstrap` and the plots of objects need.

        Parameters
        ----------
        path : str or path
            The file to write.
        rows : bool
            Keep the respondents' rows in the file.
        """
        save(self, path, rows)

    def __repr__(self) -> str:
        return self._displayed().as_text()

    def _repr_html_(self) -> str:
        return self._displayed().as_html()

    def _displayed(self) -> Summary:
        try:
            return displayed(self._fit)
        except Exception as error:  # a debugger or a traceback must be able to show any fit
            return Summary(type(self).__name__, [("No digest", repr(error))], [], [])


def view(result: Result[E]) -> Fit[E]:
    """Return what a result is made of, for the code that works on any fit."""
    return result._fit  # noqa: SLF001
