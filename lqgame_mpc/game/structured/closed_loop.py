"""The stage-wise AVI in the variables ``v = u - Kx``; see ``condensing/closed_loop.py``.

There ``S'[Γ_i' y_i] = X'y + S'[Γ_i'(y_i - y)]``. Here the first term is one common costate for each
state, which runs back through the stable ``A + BK``. The second is what an agent's costate has
beyond that. It runs through ``A``, and is left out wherever it is zero.
"""

from __future__ import annotations

import numpy as np
from scipy import sparse

from ...avi.arrays import Array, largest
from ...avi.structured.stages import StagewiseAVI
from ..matrices import Matrix, exact_product
from .costates import Costates, reach

#: The relative difference up to which weights agree: given ones, and those that were computed.
_ROUNDING, _RICCATI_ERROR = 1e-14, 1e-9


class ClosedLoop:
    """``avi`` is that of the ``costates`` under ``gain``.

    With ``any_references`` it keeps the costates that only references of their own can set apart.
    """

    def __init__(
        self, costates: Costates, gain: Matrix, riccati: bool, any_references: bool = False
    ) -> None:
        plain, states = costates.avi, costates.states
        (m, n), count = gain.shape, len(states)
        # The common costate of a state takes the weights of the first group that moves it.
        moved, first = np.unique(states, return_index=True)
        self._common = sparse.csr_matrix((np.ones(len(moved)), (moved, first)), (n, count))
        in_common = costates.spread @ self._common
        beyond = (sparse.identity(count, format="csr") - in_common).tocsr()

        weights, noise, disputes = (costates.running, costates.terminal), [], []
        for weight, error in zip(weights, (_ROUNDING, _RICCATI_ERROR), strict=True):
            sizes = in_common @ abs(weight) @ np.ones(n)
            noise.append((error if riccati else _ROUNDING) * sizes)
            difference = beyond @ weight
            disputed = abs(difference).max(axis=1).toarray().ravel() > noise[-1]
            disputes.append(sparse.diags(1.0 * disputed) @ difference)
        sources = abs(beyond if any_references else sparse.hstack(disputes)).sum(axis=1)
        reading, step = plain.adjoint[:m], plain.adjoint[m:]
        kept = np.sort(reach(step, sparse.csr_matrix(sources), plain.stages).nonzero()[0])
        self._beyond, self._noise = beyond[kept], [level[kept, None] for level in noise]

        running, terminal = (
            sparse.vstack([self._common @ weight, dispute[kept]], "csr")
            for weight, dispute in zip(weights, disputes, strict=True)
        )
        # (u, x) = substitution (v, x), and the gradient in u adds to the common costate.
        substitution = sparse.bmat([[sparse.identity(m), gain], [None, sparse.identity(n)]], "csr")
        self._mixing = sparse.block_diag([substitution.T, sparse.identity(len(kept))], "csr")
        dynamics, rows = (
            exact_product(part, substitution) for part in (plain.dynamics, plain.rows)
        )
        apart = sparse.vstack([reading, sparse.csr_matrix((n, count)), step[kept]], "csr")[:, kept]
        self.avi = StagewiseAVI(
            dynamics,
            rows,
            sparse.hstack([_padded(dynamics.T, len(kept)), self._mixing @ apart], "csr"),
            self._mixing
            @ sparse.block_diag([plain.weights[:m, :m], running], "csr")
            @ substitution,
            _padded(rows.T, len(kept)),
            terminal,
            plain.stages,
        )

    def linear_terms(self, linear: Array, references: float) -> tuple[Array, bool]:
        """The ``linear`` terms of the costates' own AVI for this one, and whether they are spoilt.

        They come from references of at most this size. Agents who pull a growing state two ways
        need inputs so large that their sum is lost.
        """
        m, disputed = self.avi.inputs, len(self._noise[0])
        differences = self._beyond @ linear[m:]
        for part, noise in zip(np.split(differences, [-1], axis=1), self._noise, strict=True):
            part[np.abs(part) <= noise * references] = 0.0
        spoilt = False
        if differences.any():
            step, costate = self.avi.adjoint[-disputed:, -disputed:], np.zeros(disputed)
            for difference in differences.T[::-1]:
                costate = difference + step @ costate
            spoilt = not largest(costate) <= 1e9 * largest(linear[m:])
        return self._mixing @ np.vstack(
            [linear[:m], self._common @ linear[m:], differences]
        ), spoilt


def _padded(matrix: Matrix, rows: int) -> Matrix:
    return sparse.vstack([matrix, sparse.csr_matrix((rows, matrix.shape[1]))], "csr")
