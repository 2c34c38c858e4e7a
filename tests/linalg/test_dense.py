import numpy as np
import pytest

from lainiotis.linalg import dense
from lainiotis.native.compiler import any_size
from tests.cases import random_covariance
from tests.oracle import assert_same


@any_size
def every_routine(size, A, B, C, out):
    dense.product(out[0], A, B, size)
    dense.inner_product(out[1], A, B, size)
    dense.symmetric_product(out[2], A, B, size)
    dense.gram(out[3], A, size)
    dense.add_symmetric(out[4], A, -2.0, B, size)
    log_det = dense.cholesky(C, size)
    dense.whiten(B, C, size)
    return log_det


@pytest.mark.parametrize("tier", ["interpreted", "any size"], indirect=True)
def test_every_size_and_shape_agrees_with_numpy(rng, tier):
    for n in (*range(1, 30), 47, 201):
        for A in (full := rng.normal(size=(n, n)), np.triu(full), np.tril(full, -n // 2), np.eye(n, k=1)):
            B, C, out = rng.normal(size=(n, n)), random_covariance(rng, n) + np.eye(n), np.full((5, n, n), np.nan)
            log_det = every_routine(n, 0, A, white := B.copy(), np.triu(C), out)
            assert_same(out[:2], np.array([A @ B, A.T @ B]))
            assert_same(np.triu(out[2:]), np.triu([A @ B.T, A.T @ A, A - 2 * B]))
            assert (out[4] == out[4].T).all()
            assert_same(white, np.linalg.solve(np.linalg.cholesky(C), B))
            assert_same(log_det, np.linalg.slogdet(C)[1])
