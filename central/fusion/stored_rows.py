"""The stored rows of a range of steps, added up over the clusters and made ready for the filter."""

import itertools
from functools import cached_property

import numpy as np

from central.store.snapshot import Snapshot
from lainiotis.arrays import Indices, Mask
from lainiotis.runs.state import FilterState
from lainiotis.statespace import Contributions, Rows, entries_at
from lainiotis.statespace.contributions import end_to_end, summed
from lainiotis.statespace.jumps import NO_ROWS
from lainiotis.statespace.rows import Override
from shared.blocks import DYNAMICS_SOURCES, INPUTS, WITHDRAWN, Block
from shared.system import unpacked_contributions


class StoredRows:
    """The steps in [start, stop), which lie in one era.

    It always has a row at stop − 1, so that the next replay knows where it starts.
    """

    def __init__(self, snapshot: Snapshot, start: int, stop: int) -> None:
        self.system, self.start, self.stop = snapshot.system, start, stop
        self.era = era = snapshot.system.era_at(start)
        packed = snapshot.blocks(start, stop)
        self._packed = {source: list(own) for source, own in itertools.groupby(packed, lambda block: block.source)}
        self._dynamics = {name: self._of_sources([k]) for name, k in DYNAMICS_SOURCES.items() if k in self._packed}
        self._inputs = self._of_sources([INPUTS]) if era.space.inputs else None
        self._readings = {k: self.of_cluster(k) for k in era.unreduced if era.sources[k] in self._packed}
        self._contributions = [
            (variants, self._of_sources([era.sources[k] for k in own])) for variants, own in era.reduced_alike.items()
        ]
        blocks = [*self._readings.values(), *(block for _, block in self._contributions)]
        read = np.concatenate([NO_ROWS, *(block.records["step"] for block in blocks)])
        self.steps, self.has_readings = self._rows(read)

    def entered(self, state: FilterState) -> FilterState:
        """The state that these rows start from, given that of the rows before them."""
        era = self.era
        return state.entering(era.fused_space, era.start) if era.is_revised and era.start == self.start else state

    def of_cluster(self, position: int) -> Block:
        return self._of_sources([self.era.sources[position]])

    def row_of(self, block: Block) -> Indices:
        steps = block.records["step"]
        rows: Indices = (
            steps - self.start if len(self.steps) == self.stop - self.start else self.steps.searchsorted(steps)
        )
        return rows

    @cached_property
    def rows(self) -> Rows:
        n, overrides = self.era.space.n, []
        for name, block in self._dynamics.items():
            if len(given := block.table[block.records["entry"]]):
                overrides.append(
                    Override(name, block.records["step"], given if name == "b" else given.reshape(-1, n, n))
                )
        u = None
        if self._inputs is not None:
            u = np.full((len(self.steps), len(self.era.space.inputs)), np.nan)
            u[self.row_of(self._inputs)] = self._inputs.records["values"]
        rows = self._side_by_side()._replace(u=u, overrides=tuple(overrides))
        if not self._contributions:
            return rows
        choices = list(zip(*(variants for variants, _ in self._contributions), strict=True))
        totals = {choice: self._total(choice) for choice in set(choices)}
        by_model = tuple(totals[choice] for choice in choices)
        return rows._replace(reduced=by_model[0], reduced_by_model=by_model if self.era.space.bank else ())

    def _total(self, choice: tuple[int, ...]) -> Contributions:
        """Over the clusters, with one variant of each."""
        n, blocks = self.era.space.n, [block for _, block in self._contributions]
        parts = [unpacked_contributions(block, n, variant) for block, variant in zip(blocks, choice, strict=True)]
        return summed(end_to_end(parts), np.concatenate([self.row_of(block) for block in blocks]), len(self.steps))

    def _side_by_side(self) -> Rows:
        """The readings that are kept as they came."""
        space, sensors = self.era.fused_space, self.era.fused_space.sensors
        z, variance, H = np.full((len(self.steps), sensors.count * bool(self.era.unreduced)), np.nan), None, None
        for position, block in self._readings.items():
            cluster = space.clusters[self.era.unreduced[position]]
            rows, columns, size = self.row_of(block), cluster.columns, cluster.sensors.count
            z[rows, columns] = block.records["values"]
            has_entry = block.records["entry"] >= 0
            rows, own = rows[has_entry], block.table[block.records["entry"][has_entry]]
            if (given := ~np.isnan(own[:, 0])).any():
                variance = np.full(z.shape, np.nan) if variance is None else variance
                variance[rows[given], columns] = own[given, :size]
            if (given := ~np.isnan(own[:, size])).any():
                if H is None:  # each model of a mixture has its own
                    H = sensors.H[entries_at(self.steps, sensors.H)] * (np.nan if space.bank else 1.0)
                H[rows[given], columns] = own[given, size:].reshape(-1, size, space.n)
        return Rows(self.steps, z, None if variance is None else space.variance_at(self.steps, variance), H)

    def _of_sources(self, sources: list[int]) -> Block:
        block = Block.unpacked(
            [each for k in sources for each in self._packed.get(k, ())], self.system.shape(sources[0])
        )
        steps = block.records["step"]
        wanted = (steps >= self.start) & (steps < self.stop) & (block.records["entry"] != WITHDRAWN)
        return block if wanted.all() else block.take(wanted)

    def _rows(self, read: Indices) -> tuple[Indices, Mask]:
        """The steps with readings or inputs, those at both ends of any step with dynamics of its own, and the last."""
        arrivals = [block.records["step"] for block in self._dynamics.values()]
        others = np.concatenate([[self.stop - 1], *arrivals, *(steps[steps > self.start] - 1 for steps in arrivals)])
        if self._inputs is not None:
            others = np.concatenate([others, self._inputs.records["step"]])
        if self.stop - self.start > 4 * len(read):
            steps = np.unique(np.concatenate([read, others]))
            return steps, np.isin(steps, read)
        has_readings = np.zeros(self.stop - self.start, bool)  # where steps are dense, this beats sorting
        has_readings[read - self.start] = True
        is_row = has_readings.copy()
        is_row[others - self.start] = True
        return np.flatnonzero(is_row) + self.start, has_readings[is_row]
