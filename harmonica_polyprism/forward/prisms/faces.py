"""Stations inside prisms, and on faces that two prisms share."""

import math
from collections.abc import Sequence

import numpy as np

from ...engines.prisms.contact import INSIDE, add_contacts
from ...engines.prisms.engine import Prisms
from ...fields import TENSOR, Field
from ...messages import warn
from ...numerics.arrays import Array
from ...threads import run_tasks

_PAIRS_PER_TASK = 2**24


def _contacts(points: Array, groups: Sequence[Prisms], threads: int) -> tuple[Array, Array]:
    """Each group's density on each side of some stations, and the axes across a shared face."""

    def find(part: Array) -> tuple[Array, Array]:
        values = np.zeros((len(groups), INSIDE + 1, part.shape[1]))
        met = np.zeros(values.shape[1:], bool)
        for group, sums in zip(groups, values, strict=True):
            arrays = (np.array(a, order="C") for a in (part, group.bounds, group.series))
            add_contacts(*arrays, sums, met)  # type: ignore[call-arg]
        return values, met[:INSIDE:2] & met[1:INSIDE:2]

    pairs = points.shape[1] * sum(len(group.bounds) for group in groups)
    count = min(math.ceil(pairs / _PAIRS_PER_TASK), points.shape[1])
    values, shared = zip(*run_tasks(find, np.array_split(points, count, 1), threads), strict=True)
    return np.concatenate(values, axis=-1), np.concatenate(shared, axis=-1)


def _among(points: Array, groups: Sequence[Prisms]) -> Array:
    """The stations that lie strictly within the box around all prisms."""
    bounds = np.concatenate([group.bounds for group in groups])
    low = bounds[:, ::2].min(axis=0, initial=np.inf)
    high = bounds[:, 1::2].max(axis=0, initial=-np.inf)
    return np.flatnonzero(((low < points.T) & (high > points.T)).all(axis=1))


def magnetization_at(points: Array, groups: Sequence[Prisms], threads: int) -> Array:
    """What ``B/μ0`` has beyond the sum of the prisms' H, by component and station."""
    out, among = np.zeros_like(points), _among(points, groups)
    if among.size:
        values, shared = _contacts(points[:, among], groups, threads)
        # Between two prisms, both limits from outside lack the part of M that lies in the face.
        in_face = shared & ~np.eye(3, dtype=bool)[..., None]
        means = (values[:, :INSIDE:2] + values[:, 1:INSIDE:2]) / 2
        out[:, among] = values[:, INSIDE] + (in_face * means).sum(axis=1)
    return out


def warn_of_shared_faces(
    points: Array, groups: Sequence[Prisms], fields: Sequence[Field], threads: int
) -> None:
    """Warn where the two limits from outside add up to the field in a crack, not in the rock."""
    across = {a: f.name for f in fields for a in range(3) if f.component == TENSOR[a][a]}
    among = _among(points, groups) if across else np.zeros(0, int)
    if among.size:
        shared = _contacts(points[:, among], groups, threads)[1][list(across)]
        if (where := among[shared.any(axis=0)]).size:
            names = [name for name, row in zip(across.values(), shared, strict=True) if row.any()]
            warn(
                f"{where.size} of {points.shape[1]} stations, the first at "
                f"{tuple(points[:, where[0]].tolist())}, lie on a face between two prisms. As in "
                f"Harmonica, {', '.join(names)} is there that of a thin empty crack: it lacks the "
                "−4πGρ of the rock (−0.84 Eötvös for each kg/m³). Move them into either prism."
            )
