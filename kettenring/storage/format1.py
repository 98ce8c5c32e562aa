"""All that opens format 1: the plain pickles of release 0.1.0, which name its classes.

An import hook answers each of those names with the class of the kind that took its place. Pickle
fills that with the old attributes, and the result then has them all translated into records.

This module is imported with the package, and so must not import numpy.
"""

from __future__ import annotations

import sys
from collections.abc import Sequence
from functools import partial
from importlib.machinery import ModuleSpec
from importlib.util import module_from_spec
from types import ModuleType, SimpleNamespace
from typing import Any

from kettenring.storage.kinds import Kind, kind_named, kind_of

# By old module, each old name and its kind. What has no kind was a cache, and is dropped.
OLD_NAMES = {
    "design.chunk": {"Chunk": "coded_rows", "Layout": "column_layout"},
    "design.crosstab": {"Crosstab": "ca.table", "TableInput": "ca.input"},
    "design.formula": {"Variable": "variable", "WrittenTerm": "written_term"},
    "design.histories.clock": {"Clock": "qha.clock"},
    "design.histories.form": {"Form": "qha.form"},
    "design.histories.sample": {"Histories": "qha.histories"},
    "design.histories.spells": {"Spells": "qha.spells"},
    "design.reading": {"Request": "request"},
    "design.sample": {"Sample": "sample"},
    "design.sampling": {"Sampling": "sampling.simple"},
    "design.terms": {"Design": "coding", "Part": "part", "Term": "term"},
    "design.transforms": {"Module": "module"},
    "design.whitening": {"Whitening": "whitening"},
    "estimators.boxcox": {"BoxCox": "optimal_scaling.boxcox"},
    "estimators.components": {"Components": "princals.axes", "OrderedEigen": "gcca.ordered"},
    "estimators.correspondence": {"Correspondence": "ca.least_squares"},
    "estimators.eigen": {"EigenCanonical": "sets.eigen"},
    "estimators.harmonic.basis": {"BasisHarmonic": "qha.basis", "_Solution": "qha.solution"},
    "estimators.harmonic.exact": {"ExactHarmonic": "qha.exact"},
    "estimators.harmonic.splines": {"Splines": "qha.splines"},
    "estimators.harmonic.timeline": {"Operator": "qha.operator", "Timeline": "qha.timeline"},
    "estimators.homals": {"Homals": "homals.axes"},
    "estimators.horseshoe": {"Curves": "kpl.horseshoe"},
    "estimators.iterative": {"IterativeCanonical": "sets.iterative"},
    "estimators.joint": {"JointMultiple": "mca.joint"},
    "estimators.kpl": {"Kpl": "kpl.axes"},
    "estimators.lineals": {"Lineals": "lineals.scores"},
    "estimators.lp": {"LpCanonical": "gcca.lp"},
    "estimators.mca": {"EigenMultiple": "mca.axes", "Plan": "mca.variant"},
    "estimators.scaling": {"Scaling": "optimal_scaling.scores"},
    "estimators.table_losses": {"Absolute": "ca.least_absolute", "Likelihood": "ca.likelihood"},
    "estimators.two_way": {"Analysis": "ca.analysis"},
    "estimators.yanai": {"Yanai": "ca.yanai"},
    "inference.delta": {"Errors": "errors"},
    "inference.hypothesis": {"HypothesisTest": "test"},
    "inference.resampling": {"Replicates": "replicates"},
    "io.cells": {"Convention": "stream.convention", "Evidence": "stream.evidence"},
    "io.csv_stream": {"CsvStream": "stream.csv"},
    "io.dask_source": {"DaskSource": "stream.dask"},
    "io.dates": {"NotADate": "date_error"},
    "io.delimited": {"DelimitedFile": "stream.delimited"},
    "io.files": {"File": "stream.file"},
    "io.layout": {"Layout": "stream.extent"},
    "io.options": {"Doubt": "doubt", "Options": "stream.options"},
    "io.parquet": {"ParquetStream": "stream.parquet"},
    "report.summary": {"Summary": "summary"},
    "report.table": {"Table": "table"},
    "results.bootstrap": {"BootstrapResult": "bootstrap"},
    "results.ca": {"CAResult": "ca"},
    "results.comparison": {"_three_decimals": "three_decimals"},
    "results.gcca": {"GCCAResult": "gcca"},
    "results.homals": {"HomalsResult": "homals"},
    "results.kpl": {"KPLResult": "kpl"},
    "results.lineals": {"LinealsResult": "lineals"},
    "results.mca": {"MCAResult": "mca"},
    "results.princals": {"PrincalsResult": "princals"},
    "results.qha": {"QHAResult": "qha"},
    "results.scaling": {"OptimalScalingResult": "optimal_scaling"},
    "results.sets": {
        "InducedCorrelations": "induced_correlations",
        "VariableSampling": "variable_sampling",
    },
    "results.supplementary": {"Supplementary": "supplementary"},
    "results.typical_rows": {"TypicalRows": "ca.typical_rows"},
    "solvers.ascent": {"Convergence": "convergence", "Settings": "search_settings"},
    "solvers.aspects": {
        "CanonicalSum": "optimal_scaling.cancor",
        "EigenSum": "criterion.eigenvalues",
        "Lafosse": "criterion.lafosse",
        "Path": "optimal_scaling.path",
        "PowerSum": "optimal_scaling.powers",
    },
    "solvers.association": {"Association": "ca.association"},
    "solvers.blocks": {"Blocks": "blocks"},
    "solvers.cones": {"Cone": "cone"},
    "solvers.criteria": {
        "Genvar": "criterion.genvar",
        "Ssqcor": "criterion.ssqcor",
        "Sumcor": "criterion.sumcor",
    },
    "solvers.custom": {"Custom": "optimal_scaling.custom"},
    "solvers.deviations": {"Deviations": "ca.deviations", "Model": "ca.model"},
    "solvers.eigen": {"Spectrum": "spectrum"},
    "solvers.jacobian": {"Jacobian": "jacobian"},
    "solvers.joint": {"JointProblem": "mca.joint_problem"},
    "solvers.kpl": {"Spectra": "kpl.spectra"},
    "solvers.likelihood": {
        "FactorLikelihood": "optimal_scaling.factor",
        "Likelihood": "optimal_scaling.normal",
        "_Profile": "",
    },
    "solvers.weighted_svd": {"Axes": "ca.axes"},
}
_OLD_PACKAGES = ("design.histories", "estimators", "estimators.harmonic")
_RENAMED = {"mca.axes": {"plan": "variant"}, "mca.joint": {"plan": "variant"}}
_RENAMED["sets.eigen"] = {"sense": "eigen_sense"}
_DETAILS = ("aspect", "basis", "criterion", "degree", "table")


def install() -> None:
    """Let pickle find the old names."""
    if not any(isinstance(finder, _Finder) for finder in sys.meta_path):
        sys.meta_path.insert(0, _Finder())


class _Finder:
    """Finds the old modules. One that still exists is loaded as ever, and gains the old names."""

    def find_spec(self, name: str, path: Sequence[str] | None, target: Any = None) -> Any:
        package, _, old = name.partition(".")
        if package != "kettenring" or not (old in OLD_NAMES or old in _OLD_PACKAGES):
            return None
        # An earlier import of the package may have left its finder, which would ask this in turn.
        finders = (each for each in sys.meta_path if type(each).__module__ != __name__)
        others = (each for each in finders if hasattr(each, "find_spec"))
        spec = next(filter(None, (each.find_spec(name, path, target) for each in others)), None)
        if spec is None or spec.loader is None:  # the latter is a folder that an upgrade left
            spec = ModuleSpec(name, None, is_package=old in _OLD_PACKAGES)
        spec.loader = _Loader(old, spec.loader)  # type: ignore[assignment]
        return spec


class _Loader:
    def __init__(self, old: str, real: Any) -> None:
        self.old, self.real = old, real

    def create_module(self, spec: ModuleSpec) -> ModuleType:
        module = ModuleType(spec.name)
        if self.real is not None:
            spec.loader = self.real
            module = module_from_spec(spec)
        vars(module)["__getattr__"] = partial(_successor, self.old)
        return module

    def exec_module(self, module: ModuleType) -> None:
        if self.real is not None:
            self.real.exec_module(module)

    def __getattr__(self, name: str) -> Any:
        return getattr(self.real, name)


def _successor(module: str, name: str) -> Any:
    kind = OLD_NAMES.get(module, {}).get(name)
    if kind is None:
        raise AttributeError(f"module 'kettenring.{module}' has no attribute {name!r}")
    return kind_named(kind).cls if kind else SimpleNamespace


def translate(cls: type, state: dict[str, Any]) -> Any:
    """Return the object that a result, a summary or the like now is, from its old attributes."""
    kind, translator = kind_of(cls), _Translator()
    assert kind is not None
    return translator.record(kind, state)


class _Translator:
    def __init__(self) -> None:
        self.done: dict[int, Any] = {}

    def value(self, value: Any) -> Any:
        cls = type(value)
        if cls in (list, tuple):
            return cls(map(self.value, value))
        if cls is dict:
            return {key: self.value(each) for key, each in value.items()}
        kind = kind_of(cls)
        # What has its own `__setstate__` was translated as pickle made it.
        if kind is None or kind.make is not None or hasattr(cls, "__setstate__"):
            return value
        if id(value) not in self.done:
            self.done[id(value)] = self.record(kind, vars(value))
        return self.done[id(value)]

    def record(self, kind: Kind, state: dict[str, Any]) -> Any:
        renamed = _RENAMED.get(kind.name, {})
        old = {renamed.get(name, name.lstrip("_")): each for name, each in state.items()}
        if "curves" in old:  # the result of kpl held what its estimator now does
            vars(old["estimator"])["horseshoe"] = old["curves"]
        if kind.name == "sampling.simple" and not old["is_simple"]:
            kind = kind_named("sampling.clusters" if old["is_clustered"] else "sampling.cases")
        if kind.name == "supplementary":
            return kind.build({"points": self.record(kind_named("placed_points"), state)})
        if kind.name == "bootstrap":
            old["fit"] = _fields(old["fit"])["fit"]
            return kind.build({"fit": old.pop("fit"), **self.fields(kind, old)})
        if "fit" in kind.fields:
            return kind.build({"fit": self.fit(kind, old)})
        return kind.build(self.fields(kind, old))

    def fields(self, kind: Kind, old: dict[str, Any]) -> dict[str, Any]:
        """Translate the attributes that are fields. The others were caches."""
        return {name: self.value(each) for name, each in old.items() if name in kind.fields}

    def fit(self, kind: Kind, old: dict[str, Any]) -> Any:
        """Gather in a fit what a result held itself."""
        details = {name: self.value(old[name]) for name in _DETAILS if name in old}
        if kind.name == "gcca":
            details["p"] = vars(old["estimator"]).get("p", 2.0)
        kept = {"errors": self.value(old["errors"])} if "errors" in old else {}
        if "supplementary" in old:
            kept["supplementary"] = _fields(old["supplementary"])["points"]
        method, fit = kind_named("method").build({"name": kind.name}), kind_named("fit")
        own = {"method": method, "details": details, "kept": kept}
        return fit.build(self.fields(fit, old) | own)


def _fields(value: Any) -> dict[str, Any]:
    kind = kind_of(type(value))
    assert kind is not None
    return kind.record(value)
