"""How many public QPs ``solve_avi`` solves, with each answer judged from the file's own data.

    python benchmarks/public_qps.py FOLDER

``FOLDER`` is the ``data`` folder of qpsolvers/maros_meszaros_qpbenchmark (``.mat`` files) or of
qpsolvers/mpc_qpbenchmark (``.npz`` files). Problems past the size limits are left out. It needs
the ``bench`` extra. The exit status is 1 if an answer is wrong.
"""

from __future__ import annotations

import argparse
from collections import Counter
from contextlib import suppress
from pathlib import Path
from time import perf_counter
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.io import loadmat

from lqgame_mpc import IllPosedError, solve_avi
from lqgame_mpc.avi.arrays import Array, largest
from lqgame_mpc.avi.problem import MAX_ROWS, MAX_VARIABLES

#: The relative error allowed in each KKT condition and in the objective.
TOLERANCE = 1e-6
#: The files write an absent bound as 1e20.
NO_BOUND = 9e19
WRONG = "WRONG"


class QP(NamedTuple):
    """Minimise ``x'Px/2 + q'x`` subject to ``lower <= Ax <= upper``. P and A are sparse."""

    P: Any
    q: Array
    A: Any
    lower: Array
    upper: Array

    def objective(self, x: Array) -> float:
        """Without the file's constant term."""
        return float(0.5 * x @ (self.P @ x) + self.q @ x)

    def inequalities(self) -> tuple[Any, Array]:
        """``Dx + d <= 0``, in which an equality is two opposite rows."""
        above, below = np.isfinite(self.upper), np.isfinite(self.lower)
        D = sparse.vstack([self.A[above], -self.A[below]], "csr")
        return D, np.concatenate([-self.upper[above], self.lower[below]])


def load(path: Path) -> QP:
    """A file of either set."""
    if path.suffix == ".mat":
        data = loadmat(path)
        A, lower, upper = data["A"], data["l"], data["u"]
    else:
        data = {}
        with np.load(path) as archive:
            for name in archive.files:
                with suppress(ValueError):  # An absent part is a pickled None, which is not read.
                    data[name] = archive[name]
        size = len(data["q"])
        parts = [(data["G"], np.full(len(data["h"]), -np.inf), data["h"])]
        if "A" in data:
            parts.append((data["A"], data["b"], data["b"]))
        if "lb" in data:
            parts.append((np.eye(size), data["lb"], data["ub"]))
        A, lower, upper = (np.concatenate(each) for each in zip(*parts, strict=True))
    q, lower, upper = (np.ravel(vector).astype(float) for vector in (data["q"], lower, upper))
    lower[lower < -NO_BOUND], upper[upper > NO_BOUND] = -np.inf, np.inf
    P, A = (sparse.csr_matrix(matrix, dtype=float) for matrix in (data["P"], A))
    return QP(P, q, A, lower, upper)


def kkt_error(qp: QP, x: Array, multipliers: Array) -> float:
    """The worst relative error of the bounds, stationarity, the signs and complementarity."""
    D, d = qp.inequalities()
    values, forces = D @ x + d, (qp.P @ x, qp.q, D.T @ multipliers)
    return max(
        largest(np.maximum(values, 0.0) / (1 + abs(D) @ np.abs(x))),
        largest(sum(forces)) / (1 + max(map(largest, forces))),
        largest(np.minimum(multipliers, 0.0)),
        float(multipliers @ np.abs(values)) / (1 + abs(x @ forces[0]) + abs(x @ qp.q)),
    )


def piqp_objective(qp: QP) -> float | None:
    """The least objective according to PIQP, or None if PIQP fails."""
    import piqp

    equal = qp.lower == qp.upper
    ranged = ~equal & (np.isfinite(qp.lower) | np.isfinite(qp.upper))
    for accuracy in (1e-9, 1e-7):
        solver = piqp.SparseSolver()
        solver.settings.eps_abs = solver.settings.eps_duality_gap_abs = accuracy
        equalities = qp.A[equal].tocsc(), qp.upper[equal]
        ranges = qp.A[ranged].tocsc(), qp.lower[ranged], qp.upper[ranged]
        solver.setup(qp.P.tocsc(), qp.q, *equalities, *ranges)
        if solver.solve() == piqp.PIQP_SOLVED:
            return qp.objective(solver.result.x)
    return None


def attempt(qp: QP, allow_nonmonotone: bool, seconds: float) -> tuple[str, str]:
    """The status, which is ``WRONG`` for a false claim, and the figures behind it."""
    D, d = qp.inequalities()
    start = perf_counter()
    try:
        solution = solve_avi(
            qp.P, qp.q, D, d, time_limit=seconds, allow_nonmonotone=allow_nonmonotone
        )
    except IllPosedError:
        return "refused", ""
    figures = f"{perf_counter() - start:.2f} s, {solution.iterations} iterations"
    if solution.status != "solved":
        # Every problem of both sets has a solution.
        return WRONG if solution.status == "infeasible" else solution.status, figures
    error, least = kkt_error(qp, solution.u, solution.multipliers), piqp_objective(qp)
    figures += f", KKT error {error:.0e}"
    if least is None:
        figures += ", no objective from PIQP"
    else:
        difference = abs(qp.objective(solution.u) - least) / (1 + abs(least))
        figures += f", objective off by {difference:.0e}"
        error = max(error, difference)
    return "solved" if error <= TOLERANCE else WRONG, figures


def main() -> int:
    """Print a line for each problem, and then the counts."""
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folder", type=Path)
    parser.add_argument("--time-limit", type=float, default=30.0, help="seconds for each solve")
    parser.add_argument("--only", nargs="+", metavar="NAME", help="just these problems")
    arguments = parser.parse_args()
    paths = sorted(path for kind in ("*.mat", "*.npz") for path in arguments.folder.glob(kind))
    paths = [path for path in paths if not arguments.only or path.stem in arguments.only]
    if not paths:
        parser.error(f"found no such .mat or .npz files in {arguments.folder}")

    counts: dict[bool, Counter[str]] = {False: Counter(), True: Counter()}
    for path in paths:
        qp = load(path)
        if len(qp.q) > MAX_VARIABLES or len(qp.lower) > MAX_ROWS:
            continue
        results = {allow: attempt(qp, allow, arguments.time_limit) for allow in counts}
        for allow, (status, _) in results.items():
            counts[allow][status] += 1
        size = f"{len(qp.q)} × {len(qp.lower)}"
        statuses = f"{results[False][0]:16}{results[True][0]:16}"
        print(f"{path.stem:12}{size:14}{statuses}{results[True][1]}", flush=True)

    print("\n| status | by default | with `allow_nonmonotone` |\n| --- | --- | --- |")
    either = counts[False] + counts[True]
    for status, _ in either.most_common():
        print(f"| {status} | {counts[False][status]} | {counts[True][status]} |")
    return int(WRONG in either)


if __name__ == "__main__":
    raise SystemExit(main())
