"""How the fits that have sets are stored."""

from kettenring.results.fit import Fit
from kettenring.results.numbers import number_clouds
from kettenring.results.stored import attempt, keep_spreads
from kettenring.sets import dimensions, hypotheses
from kettenring.sets.canonical import Canonical
from kettenring.sets.eigen import EigenCanonical
from kettenring.sets.estimator import SetsEstimator
from kettenring.sets.imputation.model import Metric, Model
from kettenring.sets.imputation.sample import ImputedSample
from kettenring.sets.iterative import IterativeCanonical
from kettenring.sets.other_errors import InducedCorrelations, VariableSampling, induced
from kettenring.sets.result import SetsResult
from kettenring.storage.kinds import declare, kind_named

MOST_CORRELATED_TERMS = 30  # for which a file holds the covariance of the induced correlations


def _keep(fit: Fit, rows: bool) -> None:
    for cloud in number_clouds(fit):
        keep_spreads(cloud)
    attempt(hypotheses.effective_cases, fit)
    attempt(dimensions.keep_nulls, fit)
    for dim in range(len(fit.estimator.values) + 2):
        attempt(hypotheses.partial_tests, fit, dim + 1)
    for dim in range(fit.ndim if len(fit.terms) <= MOST_CORRELATED_TERMS else 0):
        for method in ("delta", "isserlis"):
            attempt(induced, fit, dim + 1, method, 0.05)


declare("", SetsResult, keep=_keep)
declare("", SetsEstimator, "whitening")
declare("", Canonical, "blocks coded weights")
declare("sets.eigen", EigenCanonical, "eigen_sense vectors loadings")
declare("sets.iterative", IterativeCanonical, "criterion settings cones loadings penalty")
declare("imputation.metric", Metric, "variables is_category is_standardized groups weights")
declare("imputation.model", Model, "mean precision loadings")
declare(
    "imputation.sample",
    ImputedSample,
    "with_gaps metric model observed observed_sizes",
    saving=kind_named("sample").saving,
)
declare("induced_correlations", InducedCorrelations, "matrix table cov nobs", in_files=False)
declare("variable_sampling", VariableSampling, "dimensions scores_se", in_files=False)
