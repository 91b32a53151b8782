"""How the sections measure, and how they print a figure beside its target."""

import importlib
import json
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Generic, TypeVar

Result = TypeVar("Result")

GIB = 2**30
_ROOT = Path(__file__).resolve().parents[1]

# The labels of the rows that have missed their targets, for the closing line.
missed: list[str] = []
# The headings and rows printed so far, for --save.
headings: list[str] = []
rows: list[dict[str, Any]] = []


@dataclass(frozen=True)
class Timing(Generic[Result]):
    """A call's best time, the time of the warm-up that compiled it, and what it returned."""

    seconds: float
    warm_up_seconds: float
    result: Result


def timed(
    call: Callable[[], Result], repeats: int = 3, warm_up: Callable[[], object] | None = None
) -> Timing[Result]:
    """
    Time ``call`` without its compilation: the best of ``repeats`` runs after a warm-up.

    The warm-up is ``call`` itself unless a smaller one is given.
    """
    start = time.perf_counter()
    (warm_up or call)()
    warm_up_seconds = time.perf_counter() - start
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        result = call()
        times.append(time.perf_counter() - start)
    return Timing(min(times), warm_up_seconds, result)


def scaled_time(
    call: Callable[[int], Result], sample: int, total: int, repeats: int = 1
) -> Timing[Result]:
    """
    Scale the time of ``call(sample)``, which computes that many stations, to ``total`` stations.

    This is fair for a direct sum, where every station costs the same, if the sample keeps all
    threads busy. The result is the sample's.
    """
    timing = timed(lambda: call(sample), repeats, warm_up=lambda: call(min(sample, 2)))
    return Timing(timing.seconds * total / sample, timing.warm_up_seconds, timing.result)


def peak_memory(code: str) -> float:
    """Run ``code`` in a new Python and give its peak resident memory in GiB, imports included."""
    return _run(f"{code}\nimport {__name__}\nprint({__name__}.own_peak_bytes())") / GIB


def in_new_python(function: Callable[..., Any], *arguments: object) -> Any:
    """Call a module's function in a new Python. Its arguments and result must be plain data."""
    code = f"import json\nfrom {function.__module__} import {function.__name__} as call\n"
    return _run(f"{code}print(json.dumps(call(*{arguments!r})))")


def start_times(setup: str, call: str) -> tuple[float, float]:
    """
    Time ``call`` after ``setup`` in two new Pythons, in seconds.

    The first has an empty Numba cache, so it compiles; the second finds what the first left.
    """
    code = f"import time\n{setup}\n_start = time.perf_counter()\n{call}\n"
    code += "print(time.perf_counter() - _start)"
    with tempfile.TemporaryDirectory() as cache:
        return _run(code, NUMBA_CACHE_DIR=cache), _run(code, NUMBA_CACHE_DIR=cache)


def reference(name: str) -> Any:
    """Load one of the tests' brute-force references, which share no code with the package."""
    if (folder := str(_ROOT / "tests")) not in sys.path:
        sys.path.append(folder)
    return importlib.import_module(name)


def heading(title: str) -> None:
    """Start a group of rows."""
    headings.append(title)
    print(f"\n{title}", flush=True)


def row(
    label: str,
    value: float,
    unit: str = "",
    *,
    at_least: float | None = None,
    at_most: float | None = None,
) -> None:
    """Print a measured figure and, if it has a target, whether it meets it."""
    verdict, goal = "", None
    for sign, target in ((">=", at_least), ("<=", at_most)):
        if target is not None:
            met = value >= target if sign == ">=" else value <= target
            verdict += f" target {sign} {_number(target)}: {'met' if met else 'MISSED'}"
            goal = {"sign": sign, "value": target, "met": bool(met)}
            if not met:
                missed.append(label)
    rows.append(
        {
            "heading": headings[-1],
            "label": label,
            "value": float(value),
            "unit": unit,
            "target": goal,
        }
    )
    print(f"  {label:<56}{_number(value):>11} {unit:<7}{verdict}".rstrip(), flush=True)


def _number(value: float) -> str:
    return f"{value:,.0f}" if abs(value) >= 999.5 else f"{value:.3g}"


def _run(code: str, **environment: str) -> Any:
    """Run ``code`` in a new Python and read the line of JSON that it prints last."""
    output = subprocess.check_output(
        [sys.executable, "-c", code], cwd=_ROOT, env=os.environ | environment, text=True
    )
    return json.loads(output.splitlines()[-1])


def own_peak_bytes() -> int:
    """The peak resident memory of this process."""
    # On Linux a child's getrusage starts from its parent's peak, but VmHWM is the child's own.
    status = Path("/proc/self/status")
    if status.exists():
        return 1024 * int(status.read_text().partition("VmHWM:")[2].split()[0])
    import resource

    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss  # In bytes on macOS.
