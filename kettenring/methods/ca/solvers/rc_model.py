"""Goodman's RC(M) association model by maximum likelihood.

The model is log m_ij = offset_ij + a_i + b_j + u_i'v_j. Its parameters stand in one array of
(1 + M) x (I + J): first (a, b), then (u, v) for each dimension.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from kettenring.solvers.ascent import Convergence, Settings
from kettenring.solvers.cholesky import Cholesky

_STALLED = 25  # steps without gain, after which parameters that still move are running off


@dataclass(frozen=True)
class Association:
    """The likelihood of a table of proportions."""

    table: np.ndarray
    offset: np.ndarray

    def logs(self, theta: np.ndarray) -> np.ndarray:
        rows, columns = np.hsplit(theta, [len(self.table)])
        return self.offset + rows[0, :, None] + columns[0] + rows[1:].T @ columns[1:]

    def deviance(self, logs: np.ndarray) -> float:
        """Return the Poisson deviance of one case."""
        table, fitted = self.table, np.exp(np.minimum(logs, 300.0))
        return 2 * float((special.xlogy(table, table) - table * logs - table + fitted).sum())

    def derivatives(self, theta: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the gradient of the log likelihood, and the observed information."""
        fitted, split = np.exp(self.logs(theta)), len(self.table)
        residual = self.table - fitted
        rows, columns = np.hsplit(np.vstack([np.ones(theta.shape[1]), theta[1:]]), [split])
        gradient = np.hstack([columns @ residual.T, rows @ residual])
        information = np.zeros(theta.shape * 2)
        cross = np.einsum("ij,sj,ti->sitj", fitted, columns, rows)
        for dim in range(1, len(theta)):
            cross[dim, :, dim] -= residual
        information[:, :split, :, split:] = cross
        information[:, split:, :, :split] = cross.transpose(2, 3, 0, 1)
        own = [(columns[:, None] * columns) @ fitted.T, (rows[:, None] * rows) @ fitted]
        each = np.arange(theta.shape[1])
        information[:, each, :, each] = np.concatenate(own, axis=2).transpose(2, 0, 1)
        return gradient.ravel(), information.reshape(theta.size, -1)

    def sensitivity(self, theta: np.ndarray) -> np.ndarray:
        """Return a generalized inverse of the information, at an optimum.

        Shifting, scaling and mixing the parameters leave the fit alone in (1 + M)^2 directions.
        """
        information = self.derivatives(theta)[1]
        scale = 1 / np.sqrt(information.diagonal())
        values, vectors = np.linalg.eigh(information * np.outer(scale, scale))
        vectors = vectors[:, len(theta) ** 2 :] * scale[:, None]
        return (vectors / values[len(theta) ** 2 :]) @ vectors.T


def maximize(
    model: Association, starts: Sequence[np.ndarray], settings: Settings
) -> tuple[np.ndarray, Convergence]:
    """Return the best parameters that damped Newton steps reach from the starts."""
    found = [_climb(model, start, settings) for start in starts]
    ends = np.array([record.history[-1] for _, record in found])
    best = np.flatnonzero(ends <= ends.min() * (1 + 1e-7) + 1e-13)
    theta, record = found[max(best, key=lambda start: found[start][1].converged)]
    return theta, replace(record, starts=len(starts), starts_at_best=len(best))


def _climb(
    model: Association, theta: np.ndarray, settings: Settings
) -> tuple[np.ndarray, Convergence]:
    logs, damping = model.logs(theta), 1e-2
    history, converged, error = [model.deviance(logs)], False, np.inf
    while len(history) <= settings.max_iter and not converged:
        gradient, information = model.derivatives(theta)
        scale = 1 / np.sqrt(information.diagonal() + 1e-300)
        information *= np.outer(scale, scale)
        error = float(np.abs(gradient * scale).max())
        while damping < 1e12:
            if factor := Cholesky.of(information + damping * np.eye(theta.size)):
                step = scale * factor.solve(gradient * scale)
                moved = model.logs(theta + step.reshape(theta.shape))
                if (deviance := model.deviance(moved)) <= history[-1] + 1e-14:
                    break
            damping *= 4
        else:
            break
        # Where no maximum exists the gradient vanishes too, but the steps do not.
        converged = error < settings.tol and np.abs(moved - logs).max() < 1e-6 + settings.tol**0.5
        theta, logs, damping = theta + step.reshape(theta.shape), moved, max(damping / 8, 1e-10)
        history.append(deviance)
        if len(history) > _STALLED and history[-_STALLED] - deviance < 1e-9 * deviance + 1e-13:
            break
    return theta, Convergence(bool(converged), len(history) - 1, error, 1, 1, tuple(history))
