"""A batch for a system whose model has changed. Its steps say which columns it has, and its body says its steps."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from lainiotis.data.door import batch_for
from lainiotis.errors import DataError
from lainiotis.statespace import Group, Rows, StateSpace

# Reads the batch for some sensors. With True it must go by their names, and may lack some of them.
Parse = Callable[[StateSpace, Group, bool], Rows]


def batches_for(
    starts: Sequence[int], spaces: Sequence[StateSpace], cluster: str | None, parse: Parse, whole: bool = False
) -> list[tuple[int, Rows]]:
    """The rows that fall to each revision, with that revision's place in the list.

    With `whole`, they are cut only if the revisions have other columns.
    """
    if len(spaces) == 1:
        return [(0, parse(spaces[0], spaces[0].group(cluster), False))]
    groups = {k: space.group(cluster) for k, space in enumerate(spaces) if _has(space, cluster)}
    if not groups:
        spaces[-1].group(cluster)
    fault: DataError | None = None
    is_placed = False
    for k in reversed({_ways(spaces[k], group): k for k, group in groups.items()}.values()):
        try:
            rows = parse(spaces[k], groups[k], False)
        except DataError as error:
            fault = fault or error
            continue
        parts = _split(starts, rows)
        wrong = next(
            (j for j in parts if j not in groups or _columns(spaces[j], groups[j]) != _columns(spaces[k], groups[k])),
            None,
        )
        if wrong is None:
            checked = [(j, _checked(spaces[j], groups[j], own)) for j, own in parts.items()]
            return [(k, rows)] if whole and len(checked) > 1 else checked
        if not is_placed:
            fault, is_placed = _misplaced(starts, wrong, parts[wrong], groups.get(wrong), cluster), True
    assert fault is not None
    return _by_name(starts, spaces, groups, parse, fault)


def _has(space: StateSpace, cluster: str | None) -> bool:
    return cluster is None or cluster in space.positions


def _columns(space: StateSpace, group: Group) -> Any:
    return tuple((each.name, each.sensors.count, each.names) for each in ([group] if group.name else space.clusters))


def _ways(space: StateSpace, group: Group) -> Any:
    """All that the door's verdict depends on."""
    clusters = [group] if group.name else space.clusters
    return _columns(space, group), tuple((bool(each.sensors.correlated), each.needs_state) for each in clusters)


def _split(starts: Sequence[int], rows: Rows) -> dict[int, Rows]:
    which = np.searchsorted(starts, rows.steps, side="right") - 1
    found = np.unique(which).tolist()
    return {k: rows if len(found) == 1 else rows.take(which == k) for k in found}


def _checked(space: StateSpace, group: Group, rows: Rows) -> Rows:
    return batch_for(space, group, rows.z, None, rows.steps, rows.variance, rows.H, rows.u)._replace(
        off_grid=rows.off_grid
    )


def _misplaced(starts: Sequence[int], k: int, rows: Rows, group: Group | None, cluster: str | None) -> DataError:
    model = f"step {rows.steps[0]} has the model that starts at step {starts[k]}"
    if group is None:
        return DataError(f"{model}, in which there is no cluster {cluster!r}")
    return DataError(f"{model}, whose columns are others: {group.size}. Split the batch where the model changes.")


def _by_name(
    starts: Sequence[int], spaces: Sequence[StateSpace], groups: dict[int, Group], parse: Parse, fault: DataError
) -> list[tuple[int, Rows]]:
    """Named columns may cross a change, if each is empty wherever its sensor does not exist."""
    names = tuple(dict.fromkeys(name for group in groups.values() for name in group.names or ()))
    try:
        rows = parse(spaces[-1], Group.of_names(names), True) if names else None
    except DataError:
        rows = None
    if rows is None or rows.variance is not None or rows.H is not None:
        raise fault
    parts = []
    for k, own in _split(starts, rows).items():
        if k not in groups or not (wanted := groups[k].names):
            raise fault
        others = [j for j, name in enumerate(names) if name not in wanted]
        for row, column in np.argwhere(~np.isnan(own.z[:, others]))[:1]:
            raise DataError(
                f"step {own.steps[row]} has a reading of {names[others[column]]!r}, but its model has no such sensor"
            )
        parts.append((k, _checked(spaces[k], groups[k], own._replace(z=own.z[:, list(map(names.index, wanted))]))))
    return parts
