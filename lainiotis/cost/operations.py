"""The sources' operation counts for one step.

Those of Lainiotis and Plataniotis (the four …RES) weigh an addition 1, a multiplication 4, a division 6
and a root 25. The others count each operation as 1.
"""

from collections.abc import Callable
from numbers import Integral

from lainiotis.errors import MethodError

Count = Callable[[float, float, float, float], float]  # of n, m, the clusters r and the rank ρ


def _inverse(m: float) -> float:
    return (16 * m**3 - 3 * m**2 - m) / 6


def _kalman(n: float, m: float, r: float, p: float) -> float:
    return 4 * n**3 + 3.5 * n**2 - 1.5 * n + 4 * n**2 * m + n * m + 3 * n * m**2 + _inverse(m)


def _steady(n: float, m: float, r: float, p: float) -> float:
    return 2 * n**2 + 2 * n * m - n


def _ckres(n: float, m: float, r: float, p: float) -> float:
    in_n = 7.5 * n**3 + 6.5 * n**2 - 4 * n - 6
    return in_n + 2.5 * n**2 * m + 7.5 * n * m**2 + 3 * m * n + 6 * m**2 + 2.5 * m**3 + 31.5 * m


def _clres_once(n: float, m: float, r: float, p: float) -> float:
    in_m = 2.5 * m**3 + 10 * m**2 + 32.5 * m
    return in_m + 8.5 * n * m**2 + 20 * n**2 * m + 4.5 * n * m - 0.5 * n**2 - 0.5 * n - 6


def _clres_varying(n: float, m: float, r: float, p: float) -> float:
    in_m = 2.5 * m**3 + 10 * m**2 + 32.5 * m
    return 12.5 * n**3 + 14.5 * n**2 + 58 * n + in_m + 8.5 * n * m**2 + 20 * n**2 * m + 14.5 * n * m - 18


def _dkres(n: float, m: float, r: float, p: float) -> float:
    m /= r
    central = 10 * n**3 + 6.5 * n**2 + 32.5 * n - 6 + r * (n**2 + n)
    in_m = 2.5 * m**3 + 7.5 * m**2 + 32.5 * m
    return central + 7.5 * n**3 + 2 * n**2 + 0.5 * n + in_m + 10 * n**2 * m + 7.5 * n * m**2 + 2 * n * m - 6


def _dlres_local(n: float, m: float) -> float:
    in_m = 2.5 * m**3 + 6 * m**2 + 32.5 * m
    return in_m + 5 * n * m**2 + 2.5 * n**2 * m + 1.5 * m * n - 0.5 * n**2 - 0.5 * n - 6


def _dlres_varying(n: float, m: float, r: float, p: float) -> float:
    return 25 * n**3 + 11 * n**2 + 33 * n - 6 + 0.5 * r * (n**2 + n) + _dlres_local(n, m / r)


def _dlres_once(n: float, m: float, r: float, p: float) -> float:
    return 15 * n**3 + 7 * n**2 + 33 * n - 6 + 0.5 * r * (n**2 + n) + _dlres_local(n, m / r)


def _factors(n: float, p: float) -> float:
    return 3 * n * p**2 - 2 * n * p + 7 * n**2 * p


def _tvlf(n: float, m: float, r: float, p: float) -> float:
    return 8 * n**2 * m + 3 * n * m + 5 * n * m**2 + (58 * n**3 + 6 * n**2 - 10 * n) / 6 + _inverse(m)


def _tvlif(n: float, m: float, r: float, p: float) -> float:
    return (56 * n**3 - 6 * n**2 - 3 * n) / 3 + 2 * _inverse(m) + 13 * n**2 * m - 3 * n * m + 5 * n * m**2


PER_STEP: dict[str, Count] = {
    "CKRES": _ckres,
    "CLRES": lambda n, m, r, p: 12.5 * n**3 + 14 * n**2 + 58 * n - 12,
    "DKRES": _dkres,
    "DLRES": lambda n, m, r, p: 10 * n**3 + 4 * n**2,
    "TVKF": _kalman,
    "TIKF": _kalman,
    "TVLF": _tvlf,
    "TILF": lambda n, m, r, p: 4 * n * m + (58 * n**3 + 9 * n**2 - 7 * n) / 6,
    "SSKF": _steady,
    "SSLF": _steady,
    "TVLIF": _tvlif,
    "TILIF": lambda n, m, r, p: (74 * n**3 + 12 * n**2 - 8 * n) / 6 + 2 * n * m,
    "CTLF": lambda n, m, r, p: (56 * n**3 - 3 * n**2 - 5 * n) / 6 + _factors(n, p) + 2 * n**2 * m + 2 * n * m,
    "PSARE": lambda n, m, r, p: (52 * n**3 - 6 * n**2 + 2 * n) / 6,
    "RETILIF": lambda n, m, r, p: (50 * n**3 - 3 * n**2 - n) / 6,
    "CTARE": lambda n, m, r, p: (32 * n**3 - 3 * n**2 + n) / 6 + _factors(n, p),
    "PSALE": lambda n, m, r, p: 3 * n**3,
    "CTALE": lambda n, m, r, p: 3 * n**2 * p,
}
PER_STEP |= {"RETILF": PER_STEP["PSARE"], "CTARE1": PER_STEP["CTARE"], "CTARE2": PER_STEP["CTARE"]}
VARYING: dict[str, Count] = {"CLRES": _clres_varying, "DLRES": _dlres_varying}
VARYING |= {name: PER_STEP[name] for name in ("CKRES", "DKRES", "TVKF", "TVLF", "TVLIF")}
ONCE: dict[str, Count] = {"CLRES": _clres_once, "DLRES": _dlres_once}


def operations(
    algorithm: str,
    n: int,
    m: int = 0,
    *,
    parts: int = 1,
    clusters: int = 1,
    rank: int | None = None,
    varying: bool = False,
    once: bool = False,
) -> float:
    """The operations in one step of an algorithm, by its acronym in the sources, such as TIKF or DLRES.

    parts: the equal independent blocks that the model splits into.
    clusters: the local processors. A distributed count is the central's plus one local processor's.
    rank: ρ of the Chandrasekhar forms, by default n.
    varying: for a time-varying model.
    once: the work that CLRES or DLRES does once for a constant model, in place of that of a step.
    """
    table = ONCE if once else VARYING if varying else PER_STEP
    if str(algorithm).upper() not in table or (once and varying):
        kind = "one-off " if once else "time-varying " if varying else ""
        raise MethodError(f"there is no {kind}count for {algorithm!r}. There is one for {', '.join(table)}.")
    rank = n if rank is None else rank
    sizes = (("n", n, 1), ("m", m, 0), ("parts", parts, 1), ("clusters", clusters, 1), ("rank", rank, 0))
    for name, value, least in sizes:
        if not isinstance(value, Integral) or value < least:
            raise MethodError(f"{name} is {value!r:.40}, but it must be a whole number, {least} or more")
    if parts > n or rank > n:
        raise MethodError(f"{'parts' if parts > n else 'rank'} cannot be more than the {n} states")
    return parts * table[algorithm.upper()](n / parts, m / parts, clusters, rank / parts)
