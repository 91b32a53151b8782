"""From tolerances to plans, and what stands in when the best plan cannot be had."""

from collections.abc import Callable, Iterable, Sequence
from typing import TypeVar

import numpy as np

from ...engines.cpfft.planning.latitudes import DriftError
from ...engines.cpfft.planning.layout import refusal
from ...engines.cpfft.planning.plan import (
    UnreachableError,
    magnitudes,
    make_plan,
    plan_without_convolutions,
)
from ...engines.cpfft.planning.problem import Problem
from ...engines.cpfft.tiles import Tiling
from ...messages import warn
from ...numerics.arrays import Array
from .request import Request

Result = TypeVar("Result")
# These have an entry for each source, which is None if it has no mass.
Problems = Sequence[Problem | None]
Tilings = Sequence[Tiling | None]

SMALL_MODEL = 1e-3  # a default is tightened to this part of the field's largest value
# `Problem.magnitude` lets no two masses cancel, and is about this much larger than real fields.
_PESSIMISM = 30.0
_LONG_WAIT = 60.0  # seconds


class NoPlanError(ValueError):
    """Neither the fast method nor an affordable direct sum meets the tolerances."""


#: The failures that a looser tolerance may cure.
TOO_TIGHT = (NoPlanError, DriftError, MemoryError)


def field_magnitudes(request: Request, problems: Problems) -> Array:
    """A bound on each field if no two masses cancelled."""
    pairs = zip(request.sources, problems, strict=True)
    return sum((s.gains @ magnitudes(p) for s, p in pairs if p), np.zeros(len(request.names)))


def first_tolerances(request: Request, magnitude: Array) -> Array:
    """The user's tolerances, or defaults that are tightened by a guess at the fields' sizes."""
    guess = np.minimum(request.defaults, SMALL_MODEL * np.maximum(magnitude, 1e-290) / _PESSIMISM)
    return np.where(np.isnan(request.tolerances), guess, request.tolerances)


def make_tilings(
    request: Request, problems: Problems, tolerances: Array, side: int | None = None
) -> Tilings:
    """Plan each source, sharing each field's tolerance out among the components that make it."""
    total = sum(source.gains.sum(axis=1) for source in request.sources)
    with np.errstate(divide="ignore"):
        each = (tolerances / total)[:, None]
    tilings: list[Tiling | None] = []
    for source, problem in zip(request.sources, problems, strict=True):
        allowed = np.where(source.gains > 0, each, np.inf).min(axis=0)
        try:
            tilings.append(Tiling(make_plan(problem, allowed), side) if problem else None)
        except UnreachableError as error:
            possible = np.where(source.gains > 0, error.possible, 0).max(axis=1) * total
            raise NoPlanError(_refusal(request, tolerances, possible, error.reason)) from None
    return tilings


def _refusal(request: Request, tolerances: Array, possible: Array, reason: str) -> str:
    if reason:
        return (
            f"The fast method cannot serve this grid: {reason}. A direct sum at so many "
            "stations would take too long. Crop the grid, set a radius, or ask for fewer stations."
        )
    digits = 10 ** np.floor(np.log10(np.maximum(possible, 1e-300)))
    entries = zip(
        request.names,
        request.units,
        tolerances,
        np.ceil(possible / digits) * digits,
        possible,
        strict=True,
    )
    missed = [
        f"{name} to {asked:.3g} {unit} (it can to {can:.1g})"
        for name, unit, asked, can, exact in entries
        if exact > asked * (1 + 1e-9)
    ]
    return f"The method cannot guarantee {', '.join(missed)} on this model. Raise the tolerance."


def error_bounds(request: Request, tilings: Tilings) -> Array:
    """A bound on each field's error at any station."""
    pairs = zip(request.sources, tilings, strict=True)
    return sum((s.gains @ t.plan.bounds for s, t in pairs if t), np.zeros(len(request.names)))


def direct_instead(tiling: Tiling) -> Tiling:
    """The direct sum in place of a fast plan, if it is affordable; else the same tiling."""
    direct = plan_without_convolutions(tiling.plan.problem, tiling.plan.tolerances)
    return Tiling(direct, tiling.side) if tiling.plan.convolutions and direct.affordable else tiling


def with_fallback(attempt: Callable[[Tiling], Result], tiling: Tiling) -> tuple[Result, Tiling]:
    """Try a plan, and the direct sum if that fails. Gives the result and the plan that made it."""
    try:
        return attempt(tiling), tiling
    except (DriftError, MemoryError):
        direct = direct_instead(tiling)
        if direct is tiling:
            raise
    return attempt(direct), direct


def loosening(attempt: Callable[[Array], Result], request: Request, tolerances: Array) -> Result:
    """Try some tolerances. Defaults that we tightened give way, and never cause a refusal."""
    loosest = np.where(np.isnan(request.tolerances), request.defaults, request.tolerances)
    for factor in (1, 10, 1000):
        if (factor * tolerances >= loosest).all():
            break
        try:
            return attempt(np.minimum(factor * tolerances, loosest))
        except TOO_TIGHT:
            continue
    return attempt(loosest)


def warn_of_loose_bounds(request: Request, bounds: Array, loose: Array) -> None:
    """Say which fields keep an error bound that is large beside their own size."""
    entries = zip(request.names, request.units, bounds, loose, strict=True)
    if listed := [f"{bound:.2g} {unit} in {name}" for name, unit, bound, bad in entries if bad]:
        warn(
            "The field is small, but the default tolerance cannot be tightened to a thousandth of "
            f"it on this model: the error may reach {', '.join(listed)}. State a tolerance to "
            "accept that, or ask for fewer stations."
        )


def announce(tilings: Iterable[Tiling | None], threads: int) -> None:
    """Warn of a long wait before it begins."""
    plans = [tiling.plan for tiling in tilings if tiling]
    seconds = sum(plan.seconds for plan in plans) / threads
    if seconds <= _LONG_WAIT:
        return
    slowest = max(plans, key=lambda plan: plan.seconds)
    cause = ""
    if slowest.convolutions is None and not slowest.by_tree:
        reason = refusal(slowest.problem) or "no faster plan meets the tolerance"
        cause = f" It sums the cells directly at {slowest.problem.n_stations:,} stations: {reason}."
    wait = f"{seconds / 3600:.1f} hours" if seconds > 7200 else f"{seconds / 60:.1f} minutes"
    warn(
        f"This terrain call is expected to take about {wait} on {threads} "
        f"thread{'s' * (threads > 1)}.{cause} To shorten it, crop or coarsen the grid, ask for "
        "fewer stations or fields, or raise the tolerance. To follow it, show a progress bar."
    )
