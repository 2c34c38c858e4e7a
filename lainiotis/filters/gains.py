"""The gain of a row's readings, K = P Hᵀ(H P Hᵀ + R)⁻¹, with no m×m matrix. R may be singular and P diffuse."""

import numpy as np

from lainiotis.arrays import Array
from lainiotis.linalg.covariance import upper_roots
from lainiotis.linalg.dense import apply, copy_vector, load, set_diagonal
from lainiotis.linalg.factors import keenest_first, observe
from lainiotis.linalg.triangular import workspace
from lainiotis.native.compiler import Kernel, Size
from lainiotis.native.primitives import new_matrix, new_vector
from lainiotis.statespace import Readings, Rows, Sensors
from lainiotis.statespace.readings import decorrelated


@Kernel
def _gains(size: Size, readings: Readings, factors: Array, D_rows: Array, K: Array) -> None:
    """Each reading's own gain is carried through the (I − k hᵀ) of those that are taken after it."""
    n, (rows, m) = len(size), readings.z.shape
    h, gain, order = new_vector(size), new_vector(size), np.empty(m, np.int64)
    S, D, spare, work = new_matrix(size), new_matrix(size), new_matrix(size), workspace(n)
    for t in range(rows):
        H, variance = readings.H[readings.entry[t]], readings.variance[readings.variance_entry[t]]
        diffuse, reported = t < len(D_rows), 0
        load(S, factors, t, size)
        if diffuse:
            load(D, D_rows, t, size)
        for s in range(m):
            order[reported] = s
            reported += not np.isnan(readings.z[t, s])
        for k in range(reported):
            if diffuse:
                keenest_first(order[:reported], k, H, variance, S, D, size)
            copy_vector(h, H[order[k]], size)
            observe(S, D, diffuse, h, np.sqrt(variance[order[k]]), gain, spare, work, size)
            K[t, :, order[k]] = gain
        set_diagonal(spare, 1.0, size)
        for s in order[:reported][::-1]:
            h[:] = K[t, :, s]
            apply(gain, spare, h, size)
            for i in range(n):
                K[t, i, s] = gain[i]
                for j in range(n):
                    spare[i, j] -= gain[i] * H[s, j]


def gains(sensors: Sensors, rows: Rows, P: Array, D: Array) -> Array:
    """(T, n, m), from each row's prediction."""
    (readings, unmixings), n = decorrelated(sensors, rows), P.shape[1]
    K = np.zeros((len(P), n, sensors.count))
    if K.size:
        _gains(n, 6 * K.size * n + 2 * P.size, readings, upper_roots(P), D, K)
    for members, columns, matrix in unmixings:
        own = np.ix_(members, np.arange(n), columns)
        K[own] = K[own] @ matrix
    return K
