"""How formulas, codings and samples are stored."""

from __future__ import annotations

from collections.abc import Collection
from contextlib import suppress
from dataclasses import fields, replace
from typing import Any

import numpy as np
import pandas as pd

from kettenring.design.chunk import Chunk, Layout
from kettenring.design.formula import Answers, Module, Variable, WrittenTerm
from kettenring.design.reading import Request
from kettenring.design.sample import Sample
from kettenring.design.sampling.designs import CaseSampling, ClusterSampling, Sampling
from kettenring.design.sampling.jackknife import Jackknife
from kettenring.design.sampling.replicated import ReplicateWeights
from kettenring.design.sampling.staged import StagedCases, StagedClusters
from kettenring.design.survey.columns import Groups, Survey
from kettenring.design.survey.plan import SurveyDesign
from kettenring.design.survey.raking import Margin, Raking
from kettenring.design.survey.stages import Stage
from kettenring.design.terms import Design, Part, Term
from kettenring.design.whitening import Whitening
from kettenring.errors import KettenringError, listing
from kettenring.storage.files import quietly
from kettenring.storage.kinds import declare
from kettenring.storage.records import is_storable

MOST_ENTRIES = 100  # of a caller's list or array; a longer one may have an entry for each row


def _saved_variable(variable: Variable, rows: bool) -> Variable:
    """Keep the caller's plain values. An expression that uses anything else cannot be run."""
    own = {name: each for name, each in variable.scope.items() if not isinstance(each, Module)}
    if lost := [name for name, value in own.items() if not is_storable(value)]:
        why = "which a file cannot hold. Use the original fit, or a pickle of it"
    elif lost := [name for name, value in own.items() if not rows and _may_be_rows(value)]:
        why = "which may describe respondents, and so is saved only with rows=True"
    else:
        return variable
    refusal = f"{variable.name} cannot code new rows: it uses your {listing(lost)}, {why}."
    return replace(variable, scope={}, refusal=refusal)


def _may_be_rows(value: Any) -> bool:
    if isinstance(value, pd.DataFrame | pd.Series):
        return True
    if isinstance(value, str) or not isinstance(value, Collection):
        return False
    if isinstance(value, np.ndarray):
        return value.size > MOST_ENTRIES
    items = value.values() if isinstance(value, dict) else value
    return len(value) > MOST_ENTRIES or any(map(_may_be_rows, items))


def _saved_sample(sample: Sample, rows: bool) -> Sample:
    request, evaluated = sample.design.request, _evaluated(sample, rows)
    used = request.columns
    labels = {name: text for name, text in sample.variable_labels.items() if name in used}
    request = replace(request, text=request.text.intersection(used))
    saved = replace(sample, name="data", variable_labels=labels, stream=None)
    if rows:
        frame = pd.DataFrame(sample.data("Saving the rows")[used])
        frame.attrs = {}
        saved = replace(saved, frame=frame, evaluated=evaluated)
    else:
        request = _refusing(request, evaluated.get("whole_column", []))
        saved = replace(saved, frame=None, chunk=None, evaluated={})
    return replace(saved, design=replace(sample.design, request=request))


def _evaluated(sample: Sample, rows: bool) -> dict[str, Any]:
    """Run the formula's expressions now, so that the loaded fit need not."""
    request = sample.design.request
    if sample.evaluated or sample.frame is None or not request.runs_code:
        return sample.evaluated
    with quietly():
        found: dict[str, Any] = {"whole_column": request.whole_column_expressions(sample.frame)}
        if rows:
            found["unmerged"] = sample.unmerged("Saving the rows")
            with suppress(KettenringError):  # the original fit has no scores either
                found["scored"] = sample.coded_rows(None, "missing")[0]
    return found


def _refusing(request: Request, names: list[str]) -> Request:
    """Without the rows, nothing else would stop an expression that depends on all of them."""

    def checked(variable: Variable) -> Variable:
        refusal = (
            f"{variable.name} depends on the whole column, so it cannot be replayed on new rows. "
            "Compute it as a column beforehand."
        )
        return replace(variable, scope={}, refusal=refusal) if variable.name in names else variable

    terms = (
        replace(term, parts=tuple(tuple(map(checked, part)) for part in term.parts))
        for term in request.terms
    )
    return replace(request, terms=tuple(terms))


def _whitening_fields(whitening: Whitening) -> dict[str, Any]:
    found = {field.name: getattr(whitening, field.name) for field in fields(whitening)}
    return found | {"bases": [np.asarray(basis) for basis in whitening.bases]}


declare("module", Module, "name")
declare(
    "variable",
    Variable,
    "name columns code function scope is_from_file refusal answers",
    saving=_saved_variable,
    loading=lambda variable: replace(variable, is_from_file=True),
)
declare("answers", Answers, "kind levels option known")
declare("written_term", WrittenTerm, "name parts is_block")
declare(
    "request",
    Request,
    "terms n_active n_given freq weights strata cluster missing categorical limit factors text "
    "states survey",
)
declare("part", Part, "name labels cases codes shift span ordered monotone")
declare("term", Term, "name parts is_block")
declare("coding", Design, "request all_terms")
declare("column_layout", Layout, "factors offsets sizes numbers numeric bounds")
declare("coded_rows", Chunk, rows="codes numbers count weight unit position keys replicates")
declare(
    "whitening",
    Whitening,
    "layout fitted_layout bases nulls metric covariance mean slopes given_basis",
    take=_whitening_fields,
)
declare("sampling.simple", Sampling, "nobs df effective_share description", rows="notes")
declare("sampling.cases", CaseSampling, rows="stratum draws units")
declare("sampling.clusters", ClusterSampling, "effective_clusters")
declare("sampling.staged_cases", StagedCases, "survey")
declare("sampling.staged_clusters", StagedClusters)
declare("sampling.jackknife", Jackknife)
declare("sampling.replicate_weights", ReplicateWeights, "plan")
declare(
    "survey_design",
    SurveyDesign,
    "weights strata cluster fpc calibrate subset variance lonely replicates kind rho scale rscales "
    "combined mse df",
)
declare("margin", Margin, "names levels totals")
declare("raking", Raking, "margins cells")
declare("stage", Stage, rows="parent draws share")
declare("survey_groups", Groups, rows="leaf cell cases weights squares")
declare(
    "survey",
    Survey,
    "plan subset outside stages rank",
    rows="leaves leaf_weights groups raking factors replicate_factors notes",
)
declare(
    "sample",
    Sample,
    "design sampling dropped name variable_labels stream evaluated",
    rows="frame chunk notes",
    saving=_saved_sample,
)
