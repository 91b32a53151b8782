"""Harmonica's own tests of its prisms, run on ours."""

import re
import subprocess
import sys

import pytest

# In a pytest of their own, since they use markers that this project does not declare.
SCRIPT = """
import sys, types, harmonica, harmonica_polyprism, pytest
name, tests = sys.argv[1:]
ours = getattr(harmonica_polyprism, name + "_polynomial")
for module in (harmonica, sys.modules["harmonica._forward." + name]):
    setattr(module, name, ours)
# The progress bar here needs no optional package, so its tests need not be skipped.
sys.modules["numba_progress"] = types.SimpleNamespace(ProgressBar=object)
status = pytest.main(
    ["-q", "-p", "no:cacheprovider", "--pyargs", tests,
     "-k", "not test_numba_progress_missing_error"]
)
tested = getattr(sys.modules[tests], name)
sys.exit(status or tested is not ours)
"""


@pytest.mark.parametrize(
    ("name", "tests", "summary"),
    [
        ("prism_gravity", "test_prism", r"\d+ passed, 1 deselected"),
        ("prism_magnetic", "test_prism_magnetic", r"\d+ passed"),
    ],
)
def test_harmonicas_tests_pass(name, tests, summary, tmp_path):
    (tmp_path / "pytest.ini").write_text("[pytest]\nmarkers = use_numba\n")
    run = subprocess.run(
        [sys.executable, "-c", SCRIPT, name, f"harmonica.tests.{tests}"],
        cwd=tmp_path,
        capture_output=True,
        text=True,
        check=False,
    )
    assert run.returncode == 0, run.stdout + run.stderr
    assert re.search(summary, run.stdout), run.stdout
