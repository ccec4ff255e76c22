"""Splitting the players of a tick into independent games, and keeping those games built."""

from __future__ import annotations

from collections import OrderedDict
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..errors import ProblemError, ScenarioError
from ..game import GameController
from .fleet import Fleet
from .formation import FREE, OUTSIDE, Shape, Tuning, build_game
from .signals import Indices

#: The largest game that is built during a tick. A larger tree that was not foreseen is played in
#: pieces of this size, each following the one before as it would an outside vehicle.
LARGEST_UNFORESEEN = 8
_CACHE_SIZE = 128
#: Penalties on softened speed limits and gaps, relative to the weight of the input.
_SPEED_PENALTY, _GAP_PENALTY = 1e2, 1e4


@dataclass
class Table:
    """One game and the vehicles that sit at it; the first of them leads."""

    members: Indices
    controller: GameController


class Games:
    """Hands out a built game for each tree of followers."""

    def __init__(
        self, fleet: Fleet, tuning: Tuning, usual: Indices | None, previous: Games | None = None
    ) -> None:
        """Build the games of the ``usual`` parents, unless ``previous`` has them already."""
        self._headways: list[float] = fleet.headway.tolist()
        self._tuning = tuning
        self._foreseen: dict[Shape, GameController] = {}
        self._cache: OrderedDict[Shape, GameController | None] = OrderedDict()
        self._seating: tuple[object, list[Table]] = (None, [])
        reusable = previous._foreseen if previous and previous._tuning == tuning else {}
        if usual is None:
            # No tree is known yet, but a tuning that cannot work should fail now.
            sizes = range(1, LARGEST_UNFORESEEN + 1)
            headway = min(self._headways)
            shapes = [Shape((FREE, *range(n - 1)), (0.0, *[headway] * (n - 1))) for n in sizes]
        else:
            players, parents = np.flatnonzero(fleet.commanded).tolist(), usual.tolist()
            shapes = [self._shape(tree, parents) for tree in _trees(players, parents, fleet.count)]
        try:
            for shape in dict.fromkeys(shapes):
                self._foreseen[shape] = reusable.get(shape) or self._build(shape)
        except ProblemError as error:
            raise ScenarioError(
                f"weights.*, spacing.headway, period and horizon give an unusable game: {error}"
            ) from None

    def reset(self) -> None:
        """Forget every warm start."""
        for controller in filter(None, (*self._foreseen.values(), *self._cache.values())):
            controller.reset()

    def seat(self, players: list[int], parent: Indices) -> list[Table]:
        """Return the games in which ``players`` play this tick."""
        parents = parent.tolist()
        if self._seating[0] != (players, parents):
            tables = []
            for tree in _trees(players, parents, len(players)):
                whole = self._shape(tree, parents) in self._foreseen
                for piece in [tree] if whole else _trees(tree, parents, LARGEST_UNFORESEEN):
                    tables += self._tables(piece, parents)
            self._seating = (players, parents), tables
        return self._seating[1]

    def _shape(self, tree: list[int], parents: list[int]) -> Shape:
        seats = {vehicle: seat for seat, vehicle in enumerate(tree)}
        return Shape(
            tuple(seats.get(parents[i], FREE if parents[i] < 0 else OUTSIDE) for i in tree),
            tuple(self._headways[i] if parents[i] >= 0 else 0.0 for i in tree),
        )

    def _tables(self, tree: list[int], parents: list[int]) -> list[Table]:
        """One game for the tree or, if that is ill-posed, one for each vehicle, which is a QP."""
        shape = self._shape(tree, parents)
        controller = self._foreseen.get(shape) or self._cached(shape)
        if controller:
            return [Table(np.array(tree), controller)]
        return [table for i in tree for table in self._tables([i], parents)]

    def _cached(self, shape: Shape) -> GameController | None:
        if shape not in self._cache:
            try:
                self._cache[shape] = self._build(shape)
            except ProblemError:
                if len(shape.parents) == 1:
                    raise
                self._cache[shape] = None
        self._cache.move_to_end(shape)
        if len(self._cache) > _CACHE_SIZE:
            self._cache.popitem(last=False)
        return self._cache[shape]

    def _build(self, shape: Shape) -> GameController:
        tuning, count = self._tuning, len(shape.parents)
        return GameController(
            build_game(shape, tuning),
            tuning.horizon,
            method=tuning.method,
            max_iterations=tuning.max_iterations or None,
            softening=[
                tuning.input * np.tile([gap, _SPEED_PENALTY], count)
                for gap in (np.inf, _GAP_PENALTY)
            ],
        )


def _trees(players: Sequence[int], parents: list[int], largest: int) -> list[list[int]]:
    trees: list[list[int]] = []
    tree_of: dict[int, list[int]] = {}
    for i in players:
        tree = tree_of.get(parents[i])
        if tree is None or len(tree) >= largest:
            trees.append(tree := [])
        tree.append(i)
        tree_of[i] = tree
    return trees
