"""Gauss-Newton steps, each with a line search on the true field."""

from collections.abc import Callable

import numpy as np

from ..engines.cpfft.linear.parts import Sheet
from ..numerics.arrays import Array
from .limits import Limits
from .linearised import Linearised
from .objective import Objective, Trial
from .preconditioner import Setting
from .terrain_operator import Derivative

#: Shares of the objective. A step that promises less ends a search, or a rough one. What is then
#: left to gain is some twenty times less.
SETTLED, ROUGHLY = 0.02, 0.4
# The derivative only steers, so it starts coarse. It is refined when a step misleads.
_FIRST_RTOL, _FINEST_RTOL = 2e-2, 2e-5
_HALVINGS = 6


class Descent:
    """Takes steps and counts them. ``misfits`` has the rms residual at the start and after each."""

    def __init__(
        self, limits: Limits, tolerance: float, most: int, report: Callable[[float], None]
    ) -> None:
        self.limits, self.tolerance, self._most, self._report = limits, tolerance, most, report
        self.misfits: list[float] = []
        self.settled, self._rtol = False, _FIRST_RTOL
        self._linearised: Linearised | None = None

    @property
    def exhausted(self) -> bool:
        """Whether all the steps that were allowed have been taken."""
        return len(self.misfits) > self._most

    def trial(self, objective: Objective, surface: Array) -> Trial:
        """A surface with its field."""
        field = objective.model.field(surface, self.tolerance)
        check_defined(objective, np.isnan(field))
        return Trial(surface, np.nan_to_num(field))

    def start(self, objective: Objective) -> Trial:
        """The first guess, within the limits."""
        trial = self.trial(objective, self.limits.clipped(objective.model.surface))
        self._record(objective, trial)
        return trial

    def _record(self, objective: Objective, trial: Trial) -> None:
        self.misfits.append(objective.rms(objective.residual(trial)))
        self._report(self.misfits[-1])

    def linearised(self, objective: Objective, trial: Trial) -> Linearised:
        """The problem about a surface. The last one is kept."""
        last, self._linearised = self._linearised, None
        if last is None or last.base is not trial or last.objective is not objective:
            del last  # Its memory is needed.
            model, limits = objective.model, self.limits
            parts, signs = model.sheets(trial.surface)
            assert isinstance(parts[0], Sheet)
            limits.notice(trial.surface, parts[0].density)
            derivative = Derivative(model, parts, signs, self._rtol)
            check_defined(objective, derivative.undefined[0])
            coverage, depth = np.zeros(signs.shape), (limits.ground - trial.surface).clip(0)
            objective.adapt(trial, depth)
            np.add.at(coverage, limits.cells, objective.weights**2 * limits.inside)
            setting = Setting(model.fields[0], coverage, parts[0].density, depth)
            last = Linearised(objective, trial, derivative, setting, limits.room(trial.surface))
        self._linearised = last
        return last

    def minimise(
        self,
        objective: Objective,
        trial: Trial,
        smoothness: float,
        goal: float,
        ahead: Trial | None = None,
    ) -> Trial:
        """
        Step until a step gains less than a share ``goal``. Then ``settled`` is true.

        ``ahead`` is a surface that was already found for the linearised problem.
        """
        self.settled = False
        while not (self.settled or self.exhausted):
            problem = self.linearised(objective, trial)
            value = objective.value(trial, smoothness)
            # No smaller gain can be told from the error of the forward model.
            least = goal * objective.scale(trial, smoothness)
            least += np.square(objective.weights * self.tolerance / 10).sum()
            aim = ahead or problem.minimise(trial, smoothness, min(least, value) / 4)
            del problem  # The next one needs its memory.
            gain, step = value - objective.value(aim, smoothness), aim.surface - trial.surface
            self.settled = bool(gain < least)
            if not self.settled or goal > SETTLED:
                trial = self._search(objective, trial, step, smoothness, value, _HALVINGS)
            else:  # Of two surfaces that are about as good, take the one that was asked for.
                bar = value + least * (aim is ahead)
                trial = self._search(objective, trial, step, smoothness, bar, 1)
            gained, ahead = value - objective.value(trial, smoothness), None
            self._record(objective, trial)
            if not self.settled and gained < min(least, gain / 10):
                if self._rtol < 2 * _FINEST_RTOL:
                    break
                self._rtol, self._linearised = self._rtol / 10, None
            if self.settled and goal <= SETTLED and objective.strays(trial):
                self.settled, self._linearised = False, None
        return trial

    def _search(
        self,
        objective: Objective,
        trial: Trial,
        step: Array,
        smoothness: float,
        bar: float,
        tries: int,
    ) -> Trial:
        """The longest of a step and its halves that takes the objective below ``bar``, if any."""
        for halvings in range(tries):
            surface = self.limits.clipped(trial.surface + step / 2**halvings)
            if objective.model.allows(surface):
                found = self.trial(objective, surface)
                if objective.value(found, smoothness) < bar:
                    return found
        return trial


def check_defined(objective: Objective, undefined: Array) -> None:
    """Refuse gradients that were observed on the edges of columns."""
    if count := np.count_nonzero(undefined * objective.weights):
        raise ValueError(
            f"The surface or the reference reaches {count:,} stations on the edges of cells, where "
            "this field has no value. Raise those stations, or give an upper bound below them."
        )
