"""Solve the suicide table without the package: ``python tests/reference/suicide_scores.py``.

It prints each dimension's value with its error, and stops unless it finds the figures of
`suicide_scores.csv`. Variates improve one set at a time, and errors are by central differences in
the shares of the cells.
"""

from pathlib import Path

import numpy as np
import pandas as pd
from scipy.linalg import block_diag, null_space

HERE = Path(__file__).parent
CELLS = pd.read_csv(HERE.parents[1] / "data" / "suicide.csv").query("count > 0")
KNOWN = pd.read_csv(HERE / "suicide_scores.csv")
LEVELS = KNOWN.query("criterion == 'maxvar'").groupby("term", sort=False)["level"].agg(list)
INDICATORS = [1.0 * (CELLS[[term]].to_numpy() == levels) for term, levels in LEVELS.items()]
ENDS = np.cumsum([len(levels) for levels in LEVELS])[:-1]
# The value of a matrix of correlations, and the weights of the other variates in a set's target.
CRITERIA = {
    "sumcor": (np.sum, lambda others, r: np.ones(len(r))),
    "ssqcor": (lambda r: (r**2).sum(), lambda others, r: r),
    "genvar": (np.linalg.det, np.linalg.solve),
}


def basis(indicators, shares, earlier):
    """Return orthonormal scores that are centred, and uncorrelated with the earlier ones."""
    roots = np.sqrt(shares @ indicators)
    return null_space(np.vstack([roots, *(roots * each for each in earlier)])) / roots[:, None]


def eigenvectors(shares, positions):
    bases = block_diag(*(basis(each, shares, []) for each in INDICATORS))
    columns = np.hstack(INDICATORS) @ bases
    values, vectors = np.linalg.eigh(columns.T * shares @ columns)
    parts = zip(INDICATORS, np.split(bases @ vectors[:, positions], ENDS), strict=True)
    return np.vstack([y / np.sqrt(shares @ (g @ y) ** 2) for g, y in parts]), values[positions]


def successive(shares, criterion, starts):
    (value_of, target), found, values = CRITERIA[criterion], [], []
    for start in starts.T:
        bases = [basis(g, shares, [y[j] for y in found]) for j, g in enumerate(INDICATORS)]
        active = [j for j, each in enumerate(bases) if each.size]
        scores = [y * (j in active) for j, y in enumerate(np.split(start, ENDS))]
        for _ in range(10_000):
            before = np.concatenate(scores)
            for j in active:
                others = np.array([INDICATORS[k] @ scores[k] for k in active if k != j])
                weighted = others * shares
                mix = target(weighted @ others.T, weighted @ INDICATORS[j] @ scores[j])
                step = bases[j].T @ (mix @ weighted @ INDICATORS[j])
                scores[j] = bases[j] @ step / np.linalg.norm(step)
            if np.abs(np.concatenate(scores) - before).max() < 1e-12:
                break
        variates = np.array([INDICATORS[j] @ scores[j] for j in active])
        found.append(scores)
        values.append(value_of(variates * shares @ variates.T))
    return np.column_stack([np.concatenate(scores) for scores in found]), np.array(values)


def solve(shares, criterion, starts, signs):
    """Return the scores above the values. Each set's scores point the way of `signs`."""
    if criterion in CRITERIA:
        scores, values = successive(shares, criterion, starts)
    else:
        scores, values = eigenvectors(shares, [-1, -2] if criterion == "maxvar" else [0, 1])
    parts = zip(np.split(scores, ENDS), np.split(signs, ENDS), strict=True)
    return np.vstack([*(y * np.sign((y * sign).sum(axis=0)) for y, sign in parts), values])


def main(step=1e-6):
    cases = CELLS["count"].sum()
    shares = CELLS["count"].to_numpy() / cases
    maxvar = eigenvectors(shares, [-1, -2])[0]
    for criterion, known in KNOWN.groupby("criterion", sort=False):
        scores = known[["dim1", "dim2"]].to_numpy()
        found = solve(shares, criterion, maxvar, scores)
        variance = 0.0
        for share, move in zip(shares, step * (np.eye(len(shares)) - shares), strict=True):
            up, down = (solve(shares + m, criterion, found[:-1], scores) for m in (move, -move))
            variance += share * ((up - down) / (2 * step)) ** 2 / cases
        errors = np.sqrt(variance)
        np.testing.assert_allclose(found[:-1], scores, atol=1e-5)
        np.testing.assert_allclose(errors[:-1], known[["se1", "se2"]], rtol=1e-3, atol=1e-6)
        print(criterion, np.c_[found[-1], errors[-1]].round(6).tolist())


if __name__ == "__main__":
    main()
