"""When the best plan cannot be had: a direct sum, a looser default, and a word to the user."""

from collections.abc import Callable, Iterable
from typing import TypeVar

import numpy as np

from ...engines.cpfft.planning.latitudes import DriftError
from ...engines.cpfft.planning.layout import refusal
from ...engines.cpfft.planning.plan import plan_direct_sum
from ...engines.cpfft.tiles import Tiling
from ...messages import warn
from ...numerics.arrays import Array
from .request import Request

Result = TypeVar("Result")

_LONG_WAIT = 60.0  # seconds


class NoPlanError(ValueError):
    """Neither the fast method nor an affordable direct sum meets the tolerances."""


#: The failures that a looser tolerance may cure.
TOO_TIGHT = (NoPlanError, DriftError, MemoryError)


def direct_instead(tiling: Tiling) -> Tiling:
    """The direct sum in place of a fast plan, if it is affordable; else the same tiling."""
    direct = plan_direct_sum(tiling.plan.problem, tiling.plan.tolerances)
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
    if slowest.convolutions is None:
        reason = refusal(slowest.problem) or "no faster plan meets the tolerance"
        cause = f" It sums the cells directly at {slowest.problem.n_stations:,} stations: {reason}."
    wait = f"{seconds / 3600:.1f} hours" if seconds > 7200 else f"{seconds / 60:.1f} minutes"
    warn(
        f"This terrain call is expected to take about {wait} on {threads} "
        f"thread{'s' * (threads > 1)}.{cause} To shorten it, crop or coarsen the grid, ask for "
        "fewer stations or fields, or raise the tolerance. To follow it, show a progress bar."
    )
