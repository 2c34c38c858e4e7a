"""A model's fields with their formulas worked out: into numbers where they are constant, and programs where not."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from lainiotis.arrays import Array, Mask, symmetric
from lainiotis.errors import ModelError
from lainiotis.formulas.functions import Formulas
from lainiotis.linalg.covariance import full
from lainiotis.schema import fields
from lainiotis.schema.dynamics_fields import is_stationary, stationary, transition
from lainiotis.schema.motion_formulas import MotionProgram, as_matrix, motion_program
from lainiotis.schema.sensor_formulas import WrittenCluster, noise_program, sensor_program
from lainiotis.schema.written import Vocabulary, Written, angles_among, constants, has_text, mapped, shape_of
from lainiotis.statespace.nonlinear import Nonlinear

NUMERIC = ("F", "Q", "A", "Qc", "b", "B", "G", "x0", "P0")
CLUSTER_FIELDS = ("name", "h", "H", "R", "d", "sensors", "where", "angles")
OWN = ("h", "H", "R", "d", "sensors")  # at the top level, the fields of the only cluster


class Resolved(NamedTuple):
    numbers: dict[str, Any]  # the fields of a linear model, with stand-ins for what is not linear
    written: dict[str, Any]  # those that hold formulas, as they were given
    clusters: Sequence[WrittenCluster] = ()
    nonlinear: Nonlinear | None = None
    noise: Formulas | None = None


def resolve(given: dict[str, Any], dt: float | None) -> Resolved:
    if not has_formulas(given):
        return Resolved(given, {})
    with np.errstate(all="ignore"):
        return _resolved(given, given.get("clusters", [{name: given[name] for name in OWN if name in given}]), dt)


def has_formulas(given: Mapping[str, Any]) -> bool:
    """Whether a model's fields do, even if they come to constants."""
    listed = given.get("clusters", ())
    is_sound = isinstance(listed, list | tuple) and all(isinstance(each, Mapping) for each in listed)
    P0 = given.get("P0")
    is_stray_word = isinstance(P0, str) and P0.isalpha() and not is_stationary(P0)
    return is_sound and (any(map(_has_formulas, [given, *listed])) or (_is_formula(P0) and not is_stray_word))


def _has_formulas(given: Mapping[str, Any]) -> bool:
    if any(given.get(name) is not None for name in ("f", "h", "G", "where", "angles")):
        return True
    return any(has_text(given.get(name)) for name in (*NUMERIC[:-1], *"HRd"))


def _resolved(given: dict[str, Any], listed: Sequence[Mapping[str, Any]], dt: float | None) -> Resolved:
    n, numbers = (
        _count_states(given),
        {name: value for name, value in given.items() if name not in ("f", "G", "where", "angles")},
    )
    states = fields.names(given["states"], "states") if "states" in given else tuple(f"x{i}" for i in range(n))
    words = Vocabulary(states, fields.names(given.get("inputs", ()), "inputs"), given.get("where"), dt)
    settles = is_stationary(given.get("P0"))
    if settles:  # a stand-in, until the dynamics are known
        numbers["P0"], given = 1.0, given | {"P0": 1.0}
    written = {
        name: words.plain(given[name], name)
        for name in NUMERIC
        if name in given and (name == "G" or _is_formula(given[name]))
    }
    worked = {name: _constants(name, value, words) for name, value in written.items()}
    if "f" in given:
        written["f"] = _checked_f(given, words)
    if words.where:
        written["where"] = words.where
    numbers |= {name: value for name, value in worked.items() if name != "G"}
    x0 = fields.vectors(numbers.get("x0"), "x0", n, "states")[0]
    P0 = fields.prior_covariance(numbers.get("P0", np.inf), "P0", n)
    angles, listed = _angles(given, listed, states)
    if angles.any():
        written["angles"] = np.array(states)[angles].tolist()
    owners = [f"cluster {each.get('name')!r:.60}: " if "clusters" in given else "" for each in listed]
    for each, owner in zip(listed, owners, strict=True):
        fields.refuse_unknown(each, CLUSTER_FIELDS, owner[:-2])
    clusters = [WrittenCluster(each, words, owner, x0) for each, owner in zip(listed, owners, strict=True)]
    if "clusters" in given:
        numbers["clusters"] = [cluster.numbers for cluster in clusters]
    else:
        numbers = {name: value for name, value in numbers.items() if name not in OWN} | clusters[0].numbers
    size = np.maximum(np.abs(x0), np.sqrt(P0.diagonal()))
    scales, motion = np.where((size > 0) & (size < 1), size, 1.0), MotionProgram()
    if "f" in given or None in (worked.get("Q", 0), worked.get("G", 0)):
        motion = motion_program(
            numbers | {name: written[name] for name in ("f", "G", "Q") if name in written}, words, angles, scales
        )
        written["Q"] = words.plain(given["Q"], "Q")
        numbers |= {"F": numbers.get("F", np.eye(n)), "Q": 0.0}
    elif "G" in given:
        if "A" in given:
            raise ModelError("G goes with Q. For a continuous-time model, give G Qc Gᵀ as Qc.")
        G = fields.finite(as_matrix(worked["G"], n), "G")
        Q = full(fields.covariances(numbers.get("Q"), "Q", G.shape[1], "columns of G"))
        numbers["Q"], written["Q"] = symmetric(G @ Q @ G.T), words.plain(given["Q"], "Q")
    if settles:
        numbers["P0"], written["P0"] = _settled(numbers, motion, x0, dt), "stationary"
    h, sections, ranges = sensor_program(clusters, words, scales)
    turns, nonlinear = np.concatenate([np.zeros(0, bool), *(cluster.angles for cluster in clusters)]), None
    if motion.f or h or angles.any() or turns.any():
        if np.isinf(P0).any():
            raise ModelError("P0 must be given and finite, since a formula or an angle needs a point to start from")
        nonlinear = Nonlinear(angles, turns, sections, ranges, motion.f, h, *motion[1:], words.dt)
    return Resolved(numbers, written, clusters, nonlinear, noise_program(clusters, words))


def _is_formula(value: Any) -> bool:
    """The words of a prior are none."""
    return has_text(value) and any(
        not isinstance(each, float | int) and each not in ("diffuse", "inf") for each in np.array(value, object).flat
    )


def _constants(name: str, value: Written, words: Vocabulary) -> Any:
    """None for noise that is not constant."""
    found = constants(
        mapped(value, name, lambda each, _: np.inf if each in ("diffuse", "inf") else each), name, words.scratch
    )
    if found is None and name not in ("Q", "G"):
        raise ModelError(f"{name} must be constant, so it cannot use the state or the inputs. Write the dynamics as f.")
    return found


def _settled(numbers: dict[str, Any], motion: MotionProgram, x0: Array, dt: float | None) -> Array:
    """For an f, by its tangent at x0 with no inputs."""
    if motion.f is None:
        F, Q, _ = transition(numbers, dt)
        if max(len(F), len(Q)) > 1:
            raise ModelError('P0 is "stationary", which needs an F and a Q that are constant')
        return stationary(F[0], Q[0])
    values, slopes = motion.f.at(x0[None], np.zeros((1, motion.f.inputs)), with_slopes=True)
    G = values[0, len(x0) :].reshape(-1, len(x0))
    return stationary(slopes[0, : len(x0)], G.T @ G)


def _count_states(given: Mapping[str, Any]) -> int:
    if "states" in given:
        return len(fields.names(given["states"], "states"))
    for name in ("f", "F", "A", "x0", "P0"):
        value = given.get(name)
        value = value.tolist() if isinstance(value, np.ndarray) else value
        if isinstance(value, list | tuple):
            return (
                shape_of(list(value))[-1 if name in "FA" else 0]
                if len(value) and isinstance(value[0], list)
                else len(value)
            )
        if value is not None and not callable(value) and name in "fFA":
            return 1
    return 1


def _checked_f(given: Mapping[str, Any], words: Vocabulary) -> Any:
    if other := next((name for name in ("F", "b", "B", "A", "Qc") if name in given), None):
        raise ModelError(f"f replaces F, b, B and A, and goes with Q. So leave {other} out.")
    if callable(f := given["f"]):
        return f
    if isinstance(f, Mapping):
        raise ModelError("f must be a list, with a formula for each state in their order")
    f = words.plain(f, "f")
    f = f if isinstance(f, list) else [f]
    if shape_of(f) != (len(words.states),) or not f:
        raise ModelError(
            f"f has shape {shape_of(f)}, but it needs one formula for each of the {len(words.states)} states"
        )
    return f


def _angles(
    given: Mapping[str, Any], listed: Sequence[Mapping[str, Any]], states: tuple[str, ...]
) -> tuple[Mask, Sequence[Mapping[str, Any]]]:
    """With the only cluster's fields at the top level, `angles` may name its sensors too."""
    named = given.get("angles")
    if "clusters" in given or "sensors" not in given or not isinstance(named, list | tuple):
        return angles_among(named, states, "angles", "state"), listed
    sensors = fields.names(given["sensors"], "sensors")
    found = angles_among(named, [*states, *sensors], "angles", "state or sensor")
    return found[: len(states)], [dict(listed[0]) | {"angles": np.array(sensors)[found[len(states) :]].tolist()}]
