"""Steps on a covariance that is held as P = SᵀS + κ DᵀD, in the limit of an infinite κ.

D spans what is not yet determined. Nothing is subtracted from a variance, so none can turn negative.
"""

import numpy as np

from lainiotis.arrays import Array, Indices
from lainiotis.linalg.dense import NOISE, copy, copy_vector, load, outer_product, set_diagonal
from lainiotis.linalg.triangular import insert, length, workspace
from lainiotis.native.compiler import Size, helper

# A direction that F has shrunk this far is forgotten, before underflow can blur it.
VANISHED = 1e-200
# Q's factor keeps a constraint less well than Q does, so a view that cancels this far shows nothing.
CANCELLED = 1e-9
# A row of S that is this small beside the others is what their rounding left. Those of D may differ by more.
LEFT_OVER = 1e-13


@helper
def is_diffuse(D: Array, size: Size) -> bool:
    found = False
    for i in range(len(size)):
        for j in range(len(size)):
            found |= D[i, j] != 0.0
    return found


@helper
def move_factor(S: Array, F: Array, G: Array, entry: int, moved: Array, row: Array, work: Array, size: Size) -> None:
    """SᵀS ← F SᵀS Fᵀ + Q, where `entry` of the table G is the factor of Q."""
    n = len(size)
    outer_product(moved, S, F, size)
    is_noisy = True
    for j in range(n):
        is_noisy &= G[entry, j, j] != 0.0
    for i in range(0 if is_noisy else n):  # F may turn something that is known exactly into a state of its own
        for j in range(n):
            terms = 0.0
            for k in range(n):
                terms += abs(S[i, k] * F[j, k])
            moved[i, j] = 0.0 if abs(moved[i, j]) <= NOISE * terms < np.inf else moved[i, j]
    load(S, G, entry, size)
    for i in range(n):
        for j in range(n):
            row[j] = moved[i, j]
        insert(S, row, work, n, n)


@helper
def _is_blind(S: Array, h: Array, left_over: float, size: Size) -> bool:
    """Whether hᵀx has no variance but for rounding. That error is then taken out, or it would grow."""
    n, scale = len(size), 0.0
    for i in range(n):
        for j in range(n):
            scale += abs(S[i, j] * h[j])
    for cleans in (False, True):
        for i in range(n):
            seen, terms = 0.0, 0.0
            for j in range(n):
                seen, terms = seen + S[i, j] * h[j], terms + abs(S[i, j] * h[j])
            if not abs(seen) <= max(CANCELLED * terms, left_over * scale) < np.inf:
                return False
            for j in range(n if cleans and seen != 0.0 else 0):
                S[i, j] *= 1.0 - np.sign(S[i, j] * h[j]) * seen / terms
    return True


@helper
def move_diffuse(D: Array, F: Array, row: Array, size: Size) -> None:
    """D ← D Fᵀ. A row that stays in D's span but for rounding is put back in it, or a faster mode would grow there."""
    n = len(size)
    span, work, terms = np.zeros((n, n)), workspace(n), np.empty(n)
    for i in range(n):
        copy_vector(row, D[i], size)
        insert(span, row, work, n, n)
    copy(D, span, size)  # the same DᵀD, in rows that do not all turn towards the slowest mode
    for i in range(n):
        for j in range(n):
            total, terms[j] = 0.0, 0.0
            for k in range(n):
                total, terms[j] = total + F[j, k] * D[i, k], terms[j] + abs(F[j, k] * D[i, k])
            row[j] = 0.0 if abs(total) <= NOISE * terms[j] < np.inf else total
        copy_vector(D[i], row, size)
        stays = True
        for k in range(n):
            if span[k, k] == 0.0:
                stays &= abs(row[k]) <= NOISE * terms[k]
                continue
            ratio, doubt, row[k] = row[k] / span[k, k], terms[k] / abs(span[k, k]), 0.0
            for j in range(k + 1, n):
                row[j], terms[j] = row[j] - ratio * span[k, j], terms[j] + doubt * abs(span[k, j])
        largest = 0.0
        for j in range(n):
            D[i, j] -= row[j] if stays else 0.0
            largest = max(largest, abs(D[i, j]))
        for j in range(n if largest < VANISHED else 0):
            D[i, j] = 0.0


@helper
def rotate_out(S: Array, h: Array, std: float, gain: Array, size: Size) -> float:
    """Condition SᵀS on a reading of hᵀx. Sets the gain and returns the innovation's standard deviation."""
    n, spread = len(size), std
    for j in range(n):
        gain[j] = 0.0
    for i in range(n - 1, -1, -1):
        seen, terms = 0.0, 0.0
        for j in range(n):
            seen, terms = seen + S[i, j] * h[j], terms + abs(S[i, j] * h[j])
        if seen == 0.0:
            continue
        if std == 0.0 and abs(seen) <= NOISE * terms:
            for j in range(n):  # take the error out, or it would grow until it looked like information
                S[i, j] *= 1.0 - np.sign(S[i, j] * h[j]) * seen / terms
            continue
        wider = length(spread, seen)
        c, s, spread = spread / wider, seen / wider, wider
        for j in range(n):
            kept, taken = c * S[i, j], s * gain[j]
            gain[j] = c * gain[j] + s * S[i, j]
            S[i, j] = 0.0 if std == 0.0 and abs(kept - taken) <= NOISE * abs(kept) else kept - taken
    if spread != 0.0:
        for j in range(n):
            gain[j] /= spread
    return spread


@helper
def pin(S: Array, h: Array, left_over: float, gain: Array, before: Array, size: Size) -> float:
    """`rotate_out` for an exact reading. It returns 0 if hᵀx was known already."""
    n = len(size)
    for j in range(n):
        gain[j] = before[j] = 0.0
        for i in range(n):
            before[j] += abs(S[i, j])
    if _is_blind(S, h, left_over, size):
        return 0.0
    spread = rotate_out(S, h, 0.0, gain, size)
    for j in range(n):  # a state of which only rounding is left is now known exactly
        after = 0.0
        for i in range(n):
            after += abs(S[i, j])
        for i in range(n if after <= left_over * before[j] < np.inf else 0):
            S[i, j] = 0.0
    return spread


@helper
def keenest_first(order: Indices, k: int, H: Array, variance: Array, S: Array, D: Array, size: Size) -> None:
    """Of the rows order[k:], swap to k the one that sees D most sharply. It does nothing once D is 0.

    A faint view of an undetermined direction would fix it with a huge variance, which a sharp one then cancels.
    """
    best, sharpest = k, 0.0
    for place in range(k, len(order) if is_diffuse(D, size) else k):
        s, view, doubt = order[place], 0.0, variance[order[place]]
        for i in range(len(size)):
            unseen, terms, seen = 0.0, 0.0, 0.0
            for j in range(len(size)):
                unseen, terms, seen = (
                    unseen + D[i, j] * H[s, j],
                    terms + abs(D[i, j] * H[s, j]),
                    seen + S[i, j] * H[s, j],
                )
            view, doubt = view + (abs(unseen) if abs(unseen) > CANCELLED * terms else 0.0), doubt + seen * seen
        sharpness = view / np.sqrt(doubt)
        if view > 0.0 and sharpness > sharpest:
            best, sharpest = place, sharpness
    order[k], order[best] = order[best], order[k]


@helper
def observe(
    S: Array, D: Array, diffuse: bool, h: Array, std: float, gain: Array, spare: Array, work: Array, size: Size
) -> tuple[float, float]:
    """Condition on a reading of hᵀx, and set the gain. Returns the innovation's spread and its weight.

    The weight is 0 for a reading that determined a new direction, and −1 for an exact one that told
    nothing new. `h` is overwritten.
    """
    n = len(size)
    spread = pin(D, h, 0.0, gain, work[0], size) if diffuse else 0.0
    if spread == 0.0:
        spread = pin(S, h, LEFT_OVER, gain, work[0], size) if std == 0.0 else rotate_out(S, h, std, gain, size)
        return (1.0, -1.0) if spread == 0.0 else (spread, 1.0 / spread)
    for i in range(n):  # Joseph's form: P ← (I − k hᵀ) P (I − k hᵀ)ᵀ + k r kᵀ
        seen = 0.0
        for j in range(n):
            seen += S[i, j] * h[j]
        for j in range(n):
            rest = S[i, j] - seen * gain[j]
            spare[i, j] = 0.0 if abs(rest) <= 2e-15 * abs(S[i, j]) else rest
    set_diagonal(S, 0.0, size)
    for i in range(n + 1):
        for j in range(n):
            h[j] = spare[i, j] if i < n else std * gain[j]
        insert(S, h, work, n, n)
    return spread, 0.0
