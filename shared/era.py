"""The steps of a system that one model holds for, and the form in which their rows are kept."""

from dataclasses import dataclass, replace
from functools import cached_property

from lainiotis.filters.method import Needs
from lainiotis.filters.methods import METHODS, for_method, safest
from lainiotis.schema.mixture import AnyModel, members_of, space_of, with_bank
from lainiotis.schema.revisions import seam
from lainiotis.statespace import Sensors, StateSpace
from shared import limits
from shared.blocks import Shape


@dataclass(frozen=True, eq=False)
class Era:
    """A cluster goes by its position in this model, and `sources` has the number that its rows are stored under."""

    start: int
    model: AnyModel
    asked: str  # the system's method
    sources: tuple[int, ...] = ()
    is_revised: bool = False  # whether the filter enters a new model at `start`
    moved_by: "Era | None" = None  # for the first step of new dynamics, which the old ones lead to

    @cached_property
    def space(self) -> StateSpace:
        return self._prepared(space_of(self.model))

    @cached_property
    def method(self) -> str:
        """Formulas may come to a system that was linear."""
        is_linear = Needs.START not in METHODS[self.asked].needs
        return safest(self.space) if self.space.nonlinear and is_linear else self.asked

    @cached_property
    def unreduced(self) -> dict[int, int]:
        """The clusters whose readings are kept, each with its place among them.

        Late data can change what a gate drops, where a formula is expanded, and the inputs that an R follows.
        """
        space = space_of(self.model)
        kept = [k for k, each in enumerate(space.clusters) if space.gate or each.needs_state or each.needs_inputs]
        return {position: place for place, position in enumerate(kept)}

    @cached_property
    def fused_space(self) -> StateSpace:
        """What the filter reads. Beside those clusters it takes the others' contributions, so it leaves them out."""
        bank = space_of(self.model).bank
        if len(self.unreduced) == len(self.space.clusters) or not (self.unreduced or self.space.nonlinear or bank):
            return self.space
        members = tuple(
            space_of(model.replace(clusters=[model.clusters[position] for position in self.unreduced]))
            for model in members_of(self.model)
        )
        fused = self._prepared(with_bank(replace(bank, members=members)) if bank else members[0])
        return fused.as_nonlinear if self.space.nonlinear else fused

    @cached_property
    def variants(self) -> list[list[int]]:
        """For each cluster, which of its contributions each model takes. Models that weigh it alike share one."""
        space = space_of(self.model)
        kinds = space.bank.cluster_kinds if space.bank else [[0]] * len(space.clusters)
        return [[sorted(set(own)).index(kind) for kind in own] for own in kinds]

    @cached_property
    def reduced_alike(self) -> dict[tuple[int, ...], list[int]]:
        """The reduced clusters by their variants. Those with the same have blocks of one shape."""
        alike: dict[tuple[int, ...], list[int]] = {}
        for position, own in enumerate(self.variants):
            if position not in self.unreduced:
                alike.setdefault(tuple(own), []).append(position)
        return alike

    def sensors_of(self, position: int) -> list[Sensors]:
        """One for each of a cluster's contributions."""
        own = self.variants[position]
        return [self.space.members[own.index(k)].clusters[position].sensors for k in range(max(own) + 1)]

    @property
    def merges_spans(self) -> bool:
        """Whether a span still holds when the state before it changes."""
        return not (self.unreduced or self.space.inputs or self.space.nonlinear or self.space.bank)

    def shape(self, position: int) -> Shape:
        n = self.model.n
        if position in self.unreduced:  # the readings; and their variances and H, with NaN for the model's own
            size = self.space.clusters[position].sensors.count
            return Shape(size, size * (1 + n))
        count = max(self.variants[position]) + 1  # times u and the residual; and U's triangle, log det R and the count
        return Shape(count * (n + 1), count * (n * (n + 1) // 2 + 2))

    @cached_property
    def row_weight(self) -> int:
        space = space_of(self.model)
        readings = sum(space.clusters[position].sensors.count for position in self.unreduced)
        one = space.n**2 // 4 + 8 + 240 // max(1, len(space.clusters)) + (readings + len(space.inputs)) // 4
        return one * max((max(own) + 1 for own in self.variants), default=1)

    def _prepared(self, space: StateSpace) -> StateSpace:
        space = _within_limits(space, self.asked)
        return seam(self.moved_by.space, space, self.start) if self.moved_by else space


def _within_limits(space: StateSpace, method: str) -> StateSpace:
    if space.bank:
        return with_bank(replace(space.bank, members=tuple(_within_limits(own, method) for own in space.members)))
    space = for_method(space, method)
    return replace(space, nonlinear=replace(space.nonlinear, gap_work=limits.GAP_WORK)) if space.nonlinear else space
