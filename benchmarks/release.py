"""Time a call in the first release, which is taken from the repository's history."""

import io
import pickle
import subprocess
import sys
import tarfile
import tempfile
from pathlib import Path

COMMIT = "c9c425a"
_TIMER = """
import pickle, time, warnings
import harmonica_polyprism as hp
warnings.simplefilter("ignore")
globals().update(pickle.load(open("values.pickle", "rb")))
{warm_up}
start = time.perf_counter()
{call}
print(time.perf_counter() - start)
"""


def seconds(call: str, warm_up: str, **values: object) -> float | None:
    """The time of one ``call`` on plain ``values``, or None where there is no history."""
    root, command = Path(__file__).parents[1], ["git", "archive", COMMIT, "harmonica_polyprism"]
    try:
        archive = subprocess.run(command, cwd=root, capture_output=True, check=True).stdout
    except (OSError, subprocess.CalledProcessError):
        print(f"  Skipped: git cannot give commit {COMMIT}.")
        return None
    with tempfile.TemporaryDirectory() as folder, tarfile.open(fileobj=io.BytesIO(archive)) as tar:
        tar.extractall(folder, filter="data")
        Path(folder, "values.pickle").write_bytes(pickle.dumps(values))
        code = _TIMER.format(call=call, warm_up=warm_up)
        return float(subprocess.check_output([sys.executable, "-c", code], cwd=folder))
