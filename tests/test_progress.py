"""A long call shows its progress unasked, and a short one stays silent."""

import itertools

import pytest

from harmonica_polyprism import progress


@pytest.fixture
def clock(monkeypatch):
    """Let each reading of the clock come so many seconds after the last."""

    class Clock:
        def __init__(self, step):
            self.monotonic = itertools.count(0, step).__next__

    return lambda step: monkeypatch.setattr(progress, "time", Clock(step))


@pytest.mark.parametrize(("seconds", "shown"), [(0.5, False), (0.7, True)])
def test_a_bar_appears_if_a_hundred_tasks_will_take_a_minute(clock, capsys, seconds, shown):
    clock(seconds)
    with progress.ProgressBar(False, "work") as advance:
        for _ in range(12):
            advance(0.01)
        assert ("work:" in capsys.readouterr().err) == shown


@pytest.mark.parametrize(("seconds", "shown"), [(1, False), (20, True)])
def test_slow_iterations_are_shown(clock, capsys, seconds, shown):
    clock(seconds)
    with progress.iterations(False, "mGal") as report:
        report(3.0)
        report(2.0)
    assert ("iteration 1, misfit 2 mGal" in capsys.readouterr().err) == shown


def test_no_bar_appears_unasked_where_there_is_no_console(clock, monkeypatch):
    clock(100)
    monkeypatch.setattr("sys.stderr", None)
    bar = progress.ProgressBar(False, "work")
    with bar as advance:
        advance(0.01)
        advance(0.01)
    assert bar._bar is None
