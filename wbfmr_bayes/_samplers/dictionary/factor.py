"""Updates of one component's triangular factor R, in the arrays of `active.Work`."""

import math

import numpy as np

from penalized._compiled import inlined, kernel


@kernel()
def gather(
    source: np.ndarray,
    j: int,
    members: np.ndarray,
    m: int,
    metric: np.ndarray,
    rows: np.ndarray,
    row: int,
) -> None:
    """Copy the first m `members` of `source[j]` to `rows[row]`, whitened by `Work.metric`."""
    if metric.shape[1] == 1:
        for i in range(m):
            member = np.uint64(members[i])
            rows[row, i] = metric[member, 0] * source[j, member]
        return
    if m == source.shape[1]:
        for i in range(m):
            rows[row, i] = source[j, i]
    else:
        for i in range(m):
            rows[row, i] = source[j, np.uint64(members[i])]
    first = 0
    shared = 0.0
    for i in range(m if metric.size else 0):
        shared += metric[members[i], 1] * rows[row, i]
        if metric[members[i], 2]:
            for own in range(first, i + 1):
                rows[row, own] = metric[members[own], 0] * (rows[row, own] - shared)
            first = i + 1
            shared = 0.0


@kernel()
def project(
    rows: np.ndarray,
    row_of: np.ndarray,
    R: np.ndarray,
    z: np.ndarray,
    overlap: np.ndarray,
    k: int,
    row: int,
    m: int,
) -> tuple[float, float]:
    """Return x'x and x'y for x = `rows[row]`, less the parts that the first k places explain.

    `overlap[:k]` is set to R⁻ᵀX'x, where X holds the columns in those places.
    """
    square = product = 0.0
    response = rows.shape[0] - 1
    for i in range(m):
        square += rows[row, i] * rows[row, i]
        product += rows[row, i] * rows[response, i]
    for j in range(0, k, 4):  # Four at a time, which loads x once for them all.
        a = row_of[j]
        b = row_of[min(j + 1, k)]
        c = row_of[min(j + 2, k)]
        d = row_of[min(j + 3, k)]
        first = second = third = fourth = 0.0
        for i in range(m):
            x = rows[row, i]
            first += x * rows[a, i]
            second += x * rows[b, i]
            third += x * rows[c, i]
            fourth += x * rows[d, i]
        overlap[min(j + 3, k)] = fourth
        overlap[min(j + 2, k)] = third
        overlap[min(j + 1, k)] = second
        overlap[j] = first
    for j in range(k):
        value = overlap[j] / R[j, j]
        overlap[j] = value
        square -= value * value
        product -= value * z[j]
        for later in range(np.uint64(j + 1), np.uint64(k)):
            overlap[later] -= value * R[j, later]
    return max(square, 0.0), product


@inlined
def place(
    R: np.ndarray, z: np.ndarray, overlap: np.ndarray, k: int, square: float, product: float
) -> None:
    """Put the column that was last passed to `project` in place k of R and z.

    `square` and `product` are what `project` returned, with the prior precision added to `square`.
    """
    for j in range(k):
        R[j, k] = overlap[j]
    R[k, k] = math.sqrt(square)
    z[k] = product / R[k, k]


@kernel()
def rotate_to_last(
    R: np.ndarray,
    z: np.ndarray,
    row_of: np.ndarray,
    atom: np.ndarray,
    spread: np.ndarray,
    j: int,
    k: int,
) -> None:
    """Move place j behind the others of the first k, by Givens rotations."""
    for i in range(k):
        moved = R[i, j] if i <= j else 0.0
        for later in range(np.uint64(max(j, i - 1)), np.uint64(k - 1)):
            R[i, later] = R[i, later + np.uint64(1)]
        R[i, k - 1] = moved
    for i in range(j, k - 1):
        row_of[i], row_of[i + 1] = row_of[i + 1], row_of[i]
        atom[i], atom[i + 1] = atom[i + 1], atom[i]
        spread[i], spread[i + 1] = spread[i + 1], spread[i]
        length = math.sqrt(R[i, i] ** 2 + R[i + 1, i] ** 2)
        cos = R[i, i] / length
        sin = R[i + 1, i] / length
        for later in range(np.uint64(i), np.uint64(k)):
            upper = R[i, later]
            lower = R[i + 1, later]
            R[i, later] = cos * upper + sin * lower
            R[i + 1, later] = cos * lower - sin * upper
        z[i], z[i + 1] = cos * z[i] + sin * z[i + 1], cos * z[i + 1] - sin * z[i]
