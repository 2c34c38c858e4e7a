"""A wide table as groups of like columns. Each sees the others through a few common factors."""

import numpy as np

from lainiotis.arrays import Array, Indices

WIDEST, GROUP, FACTORS = 48, 28, 4
SAMPLE_ROWS = 3000


def groups_of(outline: Array, most_states: int) -> list[Indices]:
    """`outline` has no gaps. Columns whose changes go together are put together."""
    from scipy.cluster.hierarchy import leaves_list, linkage

    m = outline.shape[1]
    if m <= min(WIDEST, most_states):
        return [np.arange(m)]
    sample = outline[:: 1 + len(outline) // SAMPLE_ROWS]
    changes = sample[3:] - sample[:-3]
    changes /= np.linalg.norm(changes, axis=0) + 1e-300
    apart = np.maximum(1 - np.abs(changes.T @ changes), 0)[np.triu_indices(m, 1)]
    return [
        np.sort(each)
        for each in np.array_split(leaves_list(linkage(apart, "average")), -(-m // min(GROUP, most_states)))
    ]


class Factors:
    """The leading principal components. A group's come from the other columns alone, and so lack its noise."""

    def __init__(self, outline: Array) -> None:
        sample = outline[:: 1 + len(outline) // SAMPLE_ROWS]
        self._std = sample.std(axis=0) + 1e-9
        self._loadings = np.linalg.svd(sample / self._std, full_matrices=False)[2][:FACTORS].T
        self._unit: Array | None = None

    def beside(self, y: Array, groups: list[Indices]) -> list[Array]:
        """For each group, the factors at each row. They are NaN where too few of the other columns are read."""
        present, scaled, L = (y == y).astype(float), np.nan_to_num(y / self._std), self._loadings
        k = L.shape[1]
        pairs = np.column_stack([(L[:, :, None] * L[:, None]).reshape(len(L), -1), np.ones(len(L))])
        grams, sums, found = present @ pairs, scaled @ L, []
        for group in groups:
            gram, told = grams - present[:, group] @ pairs[group], sums - scaled[:, group] @ L[group]
            factors = np.linalg.solve(gram[:, :-1].reshape(-1, k, k) + 1e-3 * np.eye(k), told[:, :, None])[:, :, 0]
            if self._unit is None:
                self._unit = np.diff(factors, axis=0).std(axis=0) + 1e-9
            found.append(np.where(gram[:, -1:] > 0.25 * np.median(gram[:, -1]), factors / self._unit, np.nan))
        return found
