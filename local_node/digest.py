"""Each row's XXH64 digest, by which the central processor tells a retry from a conflict.

It is taken over the row as little-endian float64, with every NaN alike and −0 as 0.
"""

import numpy as np

from lainiotis.arrays import AnyArray, Array, Indices, read_only
from lainiotis.native.compiler import Kernel, Size, helper

U64 = np.uint64
MAGNITUDE, INFINITY, NAN = 2**63 - 1, 0x7FF << 52, 0x7FF8 << 48
PRIME_1, PRIME_2, PRIME_3 = U64(0x9E3779B185EBCA87), U64(0xC2B2AE3D27D4EB4F), U64(0x165667B19E3779F9)
PRIME_4, PRIME_5 = U64(0x85EBCA77C2B2AE63), U64(0x27D4EB2F165667C5)


def digest_rows(rows: Array, digests: AnyArray, limit: float = np.inf) -> tuple[Indices, bool]:
    """Hash each row into `digests`, which holds the seeds.

    The same pass gives each row's count of numbers, and whether any of them is beyond `limit`.
    """
    present, bound = np.empty(len(rows), np.int64), int(np.float64(limit).view(np.int64))
    return present, _digest(1, 8 * rows.size, read_only(rows.view(np.int64)), bound, digests, present) > 0


@helper
def _turned(word: U64, bits: int) -> U64:
    return (word << U64(bits)) | (word >> U64(64 - bits))


@helper
def _round(lane: U64, word: U64) -> U64:
    return _turned(lane + word * PRIME_2, 31) * PRIME_1


@Kernel
def _digest(_: Size, rows: Indices, bound: int, digests: AnyArray, present: Indices) -> int:
    """Floats are taken as their bits, since the compiler may take the two zeros for one float."""
    m, beyond = rows.shape[1], 0
    canonical = np.empty(m, np.int64)
    words = canonical.view(np.uint64)
    for t in range(len(rows)):
        gaps = 0
        for s in range(m):
            size = rows[t, s] & MAGNITUDE
            canonical[s] = NAN if size > INFINITY else rows[t, s] if size else 0
            gaps, beyond = gaps + (size > INFINITY), beyond + (size > bound)
        beyond -= gaps
        seed = digests[t]
        digest = seed + PRIME_5
        if m >= 4:
            a, b, c, d = seed + PRIME_1 + PRIME_2, seed + PRIME_2, seed, seed - PRIME_1
            for s in range(0, m - 3, 4):
                a, b = _round(a, words[U64(s)]), _round(b, words[U64(s + 1)])
                c, d = _round(c, words[U64(s + 2)]), _round(d, words[U64(s + 3)])
            digest = _turned(a, 1) + _turned(b, 7) + _turned(c, 12) + _turned(d, 18)
            for lane in (a, b, c, d):
                digest = (digest ^ _round(U64(0), lane)) * PRIME_1 + PRIME_4
        digest += U64(8 * m)
        for s in range(m - m % 4, m):
            digest = _turned(digest ^ _round(U64(0), words[s]), 27) * PRIME_1 + PRIME_4
        digest = (digest ^ (digest >> U64(33))) * PRIME_2
        digest = (digest ^ (digest >> U64(29))) * PRIME_3
        digests[t], present[t] = digest ^ (digest >> U64(32)), m - gaps
    return beyond
