"""Splitting the players of a tick into independent games, and keeping those games built."""

from __future__ import annotations

from collections import OrderedDict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ....errors import ProblemError, ScenarioError
from ....game import GameController, SizeError
from ...signals import Indices, Mask
from ..fleet import Fleet
from .formation import FREE, OUTSIDE, Shape, Tuning, build_game
from .problem import Posed
from .road_game import ROWS, STATES, build_road_game

#: A tree that was not foreseen is played as chains of at most this many, each following its
#: predecessor as it would an outside vehicle. Those are few, and quick enough to build in a tick.
LONGEST_CHAIN = 8
_CACHE_SIZE = 32
#: Dense games take about 28 bytes times their rows squared. Past this sum, further ones are sparse.
_DENSE_BUDGET = 3e7
#: Penalties on softened speed limits and gaps, relative to the weight of the input.
_SPEED_PENALTY, _GAP_PENALTY = 1e2, 1e4


@dataclass
class Subgame:
    """One game and the vehicles that play it; the first of them leads."""

    members: Indices
    controller: GameController


class ForeseenGames(NamedTuple):
    """The games of a fleet in which all is well, built beforehand."""

    tuning: Tuning
    headways: list[float]
    controllers: dict[Shape, GameController]


class Games:
    """Hands out a built game for each tree of followers."""

    def __init__(self, fleet: Fleet, tuning: Tuning, usual: Indices | None) -> None:
        self._foreseen = ForeseenGames(tuning, [], {})
        self._cache: OrderedDict[Shape, GameController] = OrderedDict()
        self._assignment: tuple[object, list[Subgame]] = (None, [])
        self.adopt(self.foresee(fleet, tuning, usual))

    def foresee(self, fleet: Fleet, tuning: Tuning, usual: Indices | None) -> ForeseenGames:
        """Build the games of the ``usual`` parents, unless they are in use. Changes nothing."""
        in_use = self._foreseen
        reusable = in_use.controllers if in_use.tuning == tuning else {}
        games = ForeseenGames(tuning, fleet.held_headway.tolist(), {})
        if usual is None:
            # With one headway these are all the chains there are, so memory stays as it is now.
            headway = min(games.headways)
            shapes = [
                Shape((OUTSIDE, *range(followers)), (headway,) * (followers + 1))
                for followers in range(LONGEST_CHAIN)
            ]
        else:
            players, parents = np.flatnonzero(fleet.commanded).tolist(), usual.tolist()
            shapes = [_shape(games, tree, parents) for tree in _groups(players, parents)]
        try:
            for shape in dict.fromkeys(shapes):
                built = games.controllers.values()
                games.controllers[shape] = reusable.get(shape) or _build(shape, tuning, built)
        except SizeError as error:
            dense = not tuning.paper and tuning.method not in ("cached-newton", "structured-newton")
            advice = ". The default solver.method takes larger games" if dense else ""
            raise ScenarioError(
                f"vehicles.count and horizon are too large for {tuning.method}: {error}{advice}"
            ) from None
        except ProblemError as error:
            raise ScenarioError(
                f"weights.*, spacing.headway, period and horizon give an unusable game: {error}"
            ) from None
        return games

    def adopt(self, games: ForeseenGames) -> None:
        """Play these from now on. Games that were built since stay, unless the tuning differs."""
        if games.tuning != self._foreseen.tuning:
            self._cache.clear()
        self._foreseen, self._assignment = games, (None, [])

    def reset(self) -> None:
        """Forget every warm start."""
        for controller in (*self._foreseen.controllers.values(), *self._cache.values()):
            controller.reset()

    def assign(
        self, players: list[int], parent: Indices, apart: Mask | None = None
    ) -> list[Subgame]:
        """Return the games in which ``players`` play; those ``apart`` not in their parents'."""
        parents = (parent if apart is None else np.where(apart, -1, parent)).tolist()
        if self._assignment[0] != (players, parents):
            subgames = []
            for tree in _groups(players, parents):
                whole = _shape(self._foreseen, tree, parents) in self._foreseen.controllers
                for piece in [tree] if whole else _groups(tree, parents, chains=True):
                    controller = self._controller(_shape(self._foreseen, piece, parents))
                    subgames.append(Subgame(np.array(piece), controller))
            self._assignment = (players, parents), subgames
        return self._assignment[1]

    def _controller(self, shape: Shape) -> GameController:
        tuning, _, foreseen = self._foreseen
        if shape in foreseen:
            return foreseen[shape]
        if shape not in self._cache:
            self._cache[shape] = _build(shape, tuning, (*foreseen.values(), *self._cache.values()))
        self._cache.move_to_end(shape)
        if len(self._cache) > _CACHE_SIZE:
            self._cache.popitem(last=False)
        return self._cache[shape]


def _shape(games: ForeseenGames, tree: list[int], parents: list[int]) -> Shape:
    places = {vehicle: place for place, vehicle in enumerate(tree)}
    # Round a ring, the first may follow one of the others. It does so from outside.
    ahead = [OUTSIDE, *(places[parents[i]] for i in tree[1:])]
    headways = [games.headways[i] for i in tree]
    if games.tuning.paper and parents[tree[0]] < 0:
        ahead[0], headways[0] = FREE, 0.0
    return Shape(tuple(ahead), tuple(headways))


def _build(shape: Shape, tuning: Tuning, built: Iterable[GameController]) -> GameController:
    """A game's controller, which is sparse if those ``built`` before take much memory."""
    count = len(shape.parents)
    if tuning.paper:
        game, effort, others = build_game(shape, tuning), tuning.input, []
    else:
        game, effort, others = build_road_game(shape, tuning), tuning.jerk, [np.inf]
    crowded = sum((c.game.stages.rows * c.horizon) ** 2 for c in built) > _DENSE_BUDGET
    sparse = crowded and tuning.method == "cached-newton"
    controller = GameController(
        game,
        tuning.horizon,
        method="structured-newton" if sparse else tuning.method,
        max_iterations=tuning.max_iterations or None,
        softening=[
            effort * np.tile([gap, _SPEED_PENALTY, *others], count)
            for gap in (np.inf, _GAP_PENALTY)
        ],
        # No vehicle's own cost involves those behind it, so monotone or not, the chain has
        # one equilibrium wherever no gap is at its bound.
        allow_nonmonotone=not tuning.paper,
    )
    if not tuning.paper:
        # The first of each kind of signal takes long to set, so it is not left to a tick.
        wide = np.full((tuning.horizon, ROWS * count), np.inf)
        posed = Posed(state_lower=-wide, state_upper=wide)
        posed.reference = np.zeros((tuning.horizon, STATES * (count + 1)))
        posed.apply(controller)
    return controller


def _groups(players: Sequence[int], parents: list[int], chains: bool = False) -> list[list[int]]:
    """Put each player with the one that it follows: in whole trees, or else in short chains."""
    groups: list[list[int]] = []
    group_of: dict[int, list[int]] = {}
    for i in players:
        group = group_of.get(parents[i])
        if group is None or (chains and (group[-1] != parents[i] or len(group) == LONGEST_CHAIN)):
            groups.append(group := [])
        group.append(i)
        group_of[i] = group
    return groups
