"""Harmonica's own tests of `prism_gravity`, run on `prism_gravity_polynomial`."""

import re
import subprocess
import sys

# In a pytest of their own, since they use markers that this project does not declare.
SCRIPT = """
import sys, types, harmonica._forward.prism_gravity, harmonica_polyprism, pytest
module = sys.modules["harmonica._forward.prism_gravity"]
module.prism_gravity = harmonica_polyprism.prism_gravity_polynomial
# The progress bar here needs no optional package, so its tests need not be skipped.
sys.modules["numba_progress"] = types.SimpleNamespace(ProgressBar=object)
status = pytest.main(
    ["-q", "-p", "no:cacheprovider", "--pyargs", "harmonica.tests.test_prism",
     "-k", "not test_numba_progress_missing_error"]
)
tested = sys.modules["harmonica.tests.test_prism"].prism_gravity
sys.exit(status or tested is not harmonica_polyprism.prism_gravity_polynomial)
"""


def test_harmonicas_tests_pass(tmp_path):
    (tmp_path / "pytest.ini").write_text("[pytest]\nmarkers = use_numba\n")
    run = subprocess.run(
        [sys.executable, "-c", SCRIPT], cwd=tmp_path, capture_output=True, text=True, check=False
    )
    assert run.returncode == 0, run.stdout + run.stderr
    assert re.search(r"\d+ passed, 1 deselected", run.stdout), run.stdout
