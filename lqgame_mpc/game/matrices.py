"""A game's matrices, which may be dense or sparse and may vary over the horizon."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import product
from typing import Any, NamedTuple, TypeVar

import numpy as np
from scipy import sparse
from scipy.linalg import block_diag, lapack
from scipy.sparse.linalg import splu

from ..avi.arrays import Array, Indices, as_array, largest
from ..errors import ProblemError

#: A NumPy array or a ``scipy.sparse.csr_matrix``.
Matrix = Any
#: One matrix that holds at every stage, or one for each stage.
Series = list[Matrix]
_Item = TypeVar("_Item")

#: A sparse weight on more entries than this stays sparse.
_LARGEST_DENSE_BLOCK = 500
#: What rounding may do to a weight. Double precision is judged against its largest entry. Single
#: precision is judged row by row, or a heavy weight on one state would hide mistakes in the others.
_DOUBLE_ROUNDING, _SINGLE_ROUNDING = 1e-10, 1e-5
#: A row may be nothing but rounding if it is below this share of a row that it is linked to.
_NOISE_ROW = 1e-6


def as_series(
    name: str, value: Any, rows: int | None, columns: int | None, vector: str | None = None
) -> Series:
    """A checked copy of a matrix, or of one per stage. A dimension given as None is free.

    ``vector`` says whether a number or a vector counts as a "row" or as a "column".
    """
    if sparse.issparse(value) and value.ndim == 2:
        series = [_sparse_copy(name, value)]
    elif isinstance(value, list | tuple) and any(map(sparse.issparse, value)):
        series = [_sparse_copy(f"{name}[{t}]", each) for t, each in enumerate(value)]
    else:
        array = as_array(name, value)
        if array.ndim < 2 and vector:
            array = array.reshape((1, -1) if vector == "row" else (-1, 1))
        series = list(array) if array.ndim == 3 and len(array) else [array]
    for matrix in series:
        shape = matrix.shape
        if len(shape) != 2 or rows not in (None, shape[0]) or columns not in (None, shape[1]):
            expected = ", ".join("any" if size is None else str(size) for size in (rows, columns))
            raise ProblemError(f"{name} must have shape ({expected}), got {shape}")
        rows, columns = shape
    return series


def _sparse_copy(name: str, value: Any) -> Matrix:
    given = value.tocsr() if sparse.issparse(value) else sparse.csr_matrix(as_array(name, value))
    parts = as_array(name, given.data), given.indices.copy(), given.indptr.copy()
    matrix = sparse.csr_matrix(parts, shape=given.shape)
    matrix.sum_duplicates()
    matrix.eliminate_zeros()
    return matrix


def at(series: Sequence[_Item], stage: int) -> _Item:
    """The entry that holds at ``stage``."""
    return series[stage if len(series) > 1 else 0]


def by_stage(*series: Series) -> list[tuple[Matrix, ...]]:
    """``zip`` that repeats what does not vary."""
    return [tuple(at(each, t) for each in series) for t in range(max(map(len, series)))]


def dense(matrix: Matrix) -> Array:
    """``matrix`` as a NumPy array."""
    return matrix if isinstance(matrix, np.ndarray) else matrix.toarray()


def stacked(series: Series) -> Array:
    """A dense array whose first axis is the stage, and has length 1 if nothing varies."""
    return dense(series[0])[None] if len(series) == 1 else np.array(list(map(dense, series)))


def as_given(series: Series) -> Array:
    """A dense matrix, or one per stage where it varies."""
    return dense(series[0]) if len(series) == 1 else stacked(series)


def apply(series: Series, vectors: Array) -> Array:
    """Row t of the result is the matrix of stage t times row t of ``vectors``."""
    if len(series) == 1:
        return (series[0] @ vectors.T).T
    return np.array([matrix @ vector for matrix, vector in zip(series, vectors, strict=True)])


def exact_product(left: Matrix, right: Matrix) -> Matrix:
    """``left @ right`` with exact zeros where the terms cancel.

    A speed is a sum of relative speeds in which the vehicles far ahead cancel. Their rounding
    errors would fill D, and would turn a row that no input moves into a badly scaled one.
    """
    product, noise = left @ right, 1e-14 * (abs(left) @ abs(right))
    if sparse.issparse(product):
        return product.multiply(abs(product) > noise).tocsr()
    product[np.abs(product) <= noise] = 0.0
    return product


class Weight(NamedTuple):
    """A matrix that is zero but for ``blocks[t]`` on these ``rows`` and ``columns``."""

    rows: Indices
    columns: Indices
    blocks: Series

    @classmethod
    def of(cls, series: Series) -> Weight:
        """Square matrices, cut down to the entries that they weigh."""
        if isinstance(series[0], np.ndarray):
            used = np.zeros(len(series[0]), dtype=bool)
            for matrix in series:
                rows, columns = matrix.nonzero()
                used[rows] = used[columns] = True
            kept = used.nonzero()[0]
            return cls(kept, kept, [matrix[kept[:, None], kept] for matrix in series])
        entries = [matrix.tocoo() for matrix in series]
        kept = np.unique(np.concatenate([part for e in entries for part in (e.row, e.col)]))
        kept = kept.astype(np.intp)
        if len(kept) > _LARGEST_DENSE_BLOCK:
            return cls(kept, kept, [matrix[kept][:, kept] for matrix in series])
        blocks = np.zeros((len(series), len(kept), len(kept)))
        for block, each in zip(blocks, entries, strict=True):
            block[kept.searchsorted(each.row), kept.searchsorted(each.col)] = each.data
        return cls(kept, kept, list(blocks))

    def full(self, size: int) -> Array:
        """The dense matrices, with the stage as the first axis."""
        result = np.zeros((len(self.blocks), size, size))
        result[:, self.rows[:, None], self.columns] = stacked(self.blocks)
        return result

    def extended(self, entries: Indices, blocks: Series) -> Weight:
        """This weight, and ``blocks`` on further entries."""
        joined = [
            sparse.block_diag(pair, "csr") if sparse.issparse(pair[0]) else block_diag(*pair)
            for pair in by_stage(self.blocks, blocks)
        ]
        return Weight(np.append(self.rows, entries), np.append(self.columns, entries), joined)

    def times(self, vectors: Array) -> Array:
        """Row t of the result is the matrix of stage t times row t of ``vectors``."""
        result = np.zeros_like(vectors)
        result[:, self.rows] = apply(self.blocks, vectors[:, self.columns])
        return result


def symmetric(name: str, matrix: Matrix, definiteness: str | None) -> Matrix:
    """The symmetric part, if that is all of it and it is positive "definite" or "semidefinite".

    The weight may have been computed in single precision, whatever its type is now. If that made
    an eigenvalue negative, the diagonal is raised by about as much.
    """
    is_dense = isinstance(matrix, np.ndarray)
    noise = _DOUBLE_ROUNDING * largest(matrix if is_dense else matrix.data) + 1e-300
    skew = matrix - matrix.T
    if np.count_nonzero(skew if is_dense else skew.data):
        if abs(skew).max() > noise:
            _check_skew(name, matrix, noise)
        matrix = 0.5 * (matrix + matrix.T)
    if definiteness is None or not matrix.shape[0]:
        return matrix
    if _is_definite(matrix if definiteness == "definite" else _raised(matrix, noise)):
        return matrix
    # A weight that is singular in double precision is meant to be, and is not made definite.
    if not _is_definite(_raised(matrix, noise)):
        sizes = [matrix.diagonal()]
        if definiteness != "definite":
            sizes.append(np.maximum(sizes[0], _noise_sources(matrix)))
        for size, share in product(sizes, np.geomspace(1e-7, _SINGLE_ROUNDING, 5)):
            amounts = share * size
            if _is_definite(_raised(matrix, amounts + (definiteness != "definite") * noise)):
                return _raised(matrix, 2 * amounts)
    found = f", got an eigenvalue of {np.linalg.eigvalsh(matrix)[0]:.3g}" if is_dense else ""
    raise ProblemError(f"{name} must be positive {definiteness}{found}")


def _check_skew(name: str, matrix: Matrix, noise: float) -> None:
    """Refuse mirrored entries that differ by more than single precision explains."""
    matrix = sparse.csr_matrix(matrix)
    skew = (matrix - matrix.T).tocoo()
    sizes = np.sqrt(np.maximum(_row_sizes(matrix), _noise_sources(matrix)))
    excess = np.abs(skew.data) - _SINGLE_ROUNDING * sizes[skew.row] * sizes[skew.col]
    if excess.max() > noise:
        i, j = skew.row[excess.argmax()], skew.col[excess.argmax()]
        raise ProblemError(
            f"{name} must be symmetric, got {matrix[i, j]:.7g} opposite {matrix[j, i]:.7g}"
        )


def _row_sizes(matrix: Matrix) -> Array:
    return abs(matrix).max(axis=1).toarray().ravel()


def _noise_sources(matrix: Matrix) -> Array:
    """For a row that may be nothing but rounding, the size of the largest linked row. Else 0."""
    entries = abs(sparse.csr_matrix(matrix))
    entries = entries.maximum(entries.T)
    sizes = _row_sizes(entries)
    linked = _row_sizes(entries.sign() @ sparse.diags(sizes))
    return np.where(sizes <= _NOISE_ROW * linked, linked, 0.0)


def _raised(matrix: Matrix, amounts: Array | float) -> Matrix:
    """``matrix`` with ``amounts`` added to its diagonal."""
    if isinstance(matrix, np.ndarray):
        return matrix + amounts * np.eye(len(matrix))
    return (matrix + sparse.diags(amounts * np.ones(matrix.shape[0]))).tocsr()


def _is_definite(matrix: Matrix) -> bool:
    if isinstance(matrix, np.ndarray):
        return not lapack.dpotrf(matrix)[1]
    try:
        factor = splu(matrix.tocsc(), "MMD_AT_PLUS_A", 0.0, options={"SymmetricMode": True})
    except RuntimeError:
        return False
    return bool((factor.perm_r == factor.perm_c).all() and (factor.U.diagonal() > 0).all())
