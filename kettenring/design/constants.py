"""Terms that do not vary: an error if a formula names them, left out if a dot or ticks() did."""

from __future__ import annotations

from collections.abc import Collection, Hashable, Sequence
from dataclasses import replace

from kettenring.design.census import Census, NumberCensus
from kettenring.design.formula import Parsed, quoted
from kettenring.design.parser import named_columns
from kettenring.design.reading import Request
from kettenring.design.terms import Design, Term
from kettenring.errors import KettenringError, in_words


def constant_terms(census: Census, design: Design) -> dict[int, Term]:
    """Return the active terms that are constant, by position."""
    counted, found = iter(census.parts), {}
    gaps_vary = not design.is_imputed
    for position, term in enumerate(design.terms):
        varies = [
            bool((each.high > each.low).any() or (each.absent and gaps_vary))
            if isinstance(each, NumberCensus)
            else len(part.labels) > 1 + (part.has_missing and not gaps_vary)
            for part, each in zip(term.parts, counted, strict=False)
        ]
        if not any(varies):
            found[position] = term
    return found


def without_constants(
    request: Request,
    constant: dict[int, Term],
    formula: str,
    columns: Sequence[Hashable],
    least_terms: int,
    gaps: Collection[str],
) -> tuple[Request, str]:
    """Return the request without those terms, and a note. `gaps` names those with blanks."""
    named = set(columns if isinstance(formula, Parsed) else named_columns(formula, columns))
    left, boxes = request.n_active - len(constant), ""
    for position, term in constant.items():
        variable = request.terms[position].parts[0][0]
        is_tick = variable.answers is not None and variable.answers.is_tick
        is_named = not (is_tick or named.isdisjoint(request.terms[position].columns))
        is_named |= term.is_block
        if variable.name in gaps and not (variable.code or variable.answers or term.is_block):
            boxes += f" If a blank in {term.name} means no, write ticks({quoted(term.name)})."
        if is_named or left < least_terms:
            level = f" (all are {term.labels[0]!r})" if term.parts[0].is_factor else ""
            advice = "Leave it out of the formula." if is_named else "Too few other terms vary."
            raise KettenringError(
                f"The term {term.name!r} is constant in the rows that are used{level}. {advice}"
                + boxes
            )
    terms = tuple(term for at, term in enumerate(request.terms) if at not in constant)
    names = in_words((term.name for term in constant.values()), 20)
    note = f"Left out, as constant in the rows that are used: {names}.{boxes}"
    return replace(request, terms=terms, n_active=left, states={}), note
