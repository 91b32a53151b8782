"""The sample registry, a folder of samples, and downloads from a server on the loopback."""

import functools
import hashlib
import http.server
import lzma
import re
import threading
from pathlib import Path

import numpy as np
import pooch
import pytest
from conftest import require

import harmonica_polyprism as hp
from harmonica_polyprism.io import sample_grids, samples

CONTENT = b"not much of a mountain"
SHIPPED = [line.split() for line in samples._REGISTRY.read_text().splitlines() if line[0] != "#"]


class QuietHandler(http.server.SimpleHTTPRequestHandler):
    def log_message(self, *args):
        pass


@pytest.fixture
def served(tmp_path, monkeypatch):
    """Replace the registry by one whose URLs are on a local server; give that server's folder."""
    folder = tmp_path / "served"
    folder.mkdir()
    (folder / "hill.hgt").write_bytes(CONTENT)
    (folder / "survey.ast.xz").write_bytes(lzma.compress(CONTENT))
    handler = functools.partial(QuietHandler, directory=folder)
    with http.server.HTTPServer(("127.0.0.1", 0), handler) as server:
        source = (
            f"sha256:{hashlib.sha256(CONTENT).hexdigest()} http://127.0.0.1:{server.server_port}"
        )
        registry = tmp_path / "registry.txt"
        registry.write_text(f"dem/hill.hgt {source}/hill.hgt\nsurvey.ast {source}/survey.ast.xz\n")
        monkeypatch.setattr(samples, "_REGISTRY", registry)
        monkeypatch.setattr(pooch, "os_cache", lambda project: tmp_path / "cache")
        monkeypatch.delenv(samples.FOLDER_VARIABLE, raising=False)
        monkeypatch.setenv("no_proxy", "127.0.0.1")
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        yield folder
        server.shutdown()


@pytest.fixture
def own_folder(served, tmp_path, monkeypatch):
    """An empty folder of samples, while the server could supply them."""
    folder = tmp_path / "own"
    folder.mkdir()
    monkeypatch.setenv(samples.FOLDER_VARIABLE, str(folder))
    return folder


def files(folder):
    return [path for path in folder.rglob("*") if path.is_file()]


@pytest.mark.parametrize("name", ["dem/hill.hgt", "survey.ast"])
def test_a_sample_is_downloaded_once_and_unpacked(served, tmp_path, name):
    path = hp.fetch_sample(name)
    assert path == tmp_path / "cache" / name
    assert path.read_bytes() == CONTENT
    for file in files(served):
        file.unlink()
    assert hp.fetch_sample(name).read_bytes() == CONTENT


@pytest.mark.usefixtures("served")
def test_a_damaged_cache_is_downloaded_again():
    hp.fetch_sample("survey.ast").write_bytes(b"damaged")
    assert hp.fetch_sample("survey.ast").read_bytes() == CONTENT


@pytest.mark.parametrize(
    "content",
    [None, lzma.compress(b"another file"), lzma.compress(CONTENT)[:-9]],
    ids=["missing", "wrong hash", "cut short"],
)
def test_a_failed_download_leaves_nothing_and_names_the_way_out(served, tmp_path, content):
    (served / "survey.ast.xz").unlink()
    if content:
        (served / "survey.ast.xz").write_bytes(content)
    with pytest.raises(OSError, match=r"(?s)'survey.ast' from http://127.*POLYPRISM_DATA"):
        hp.fetch_sample("survey.ast")
    assert not files(tmp_path / "cache")


def test_a_sample_that_is_named_as_packed_stays_packed(served):
    packed = (served / "survey.ast.xz").read_bytes()
    url = samples._REGISTRY.read_text().split()[-1]
    samples._REGISTRY.write_text(f"survey.xz sha256:{hashlib.sha256(packed).hexdigest()} {url}\n")
    assert hp.fetch_sample("survey.xz").read_bytes() == packed


def test_the_users_folder_is_used_and_may_be_read_only(own_folder, tmp_path):
    (own_folder / "survey.ast").write_bytes(CONTENT)
    own_folder.chmod(0o555)
    assert hp.fetch_sample("survey.ast") == own_folder / "survey.ast"
    assert not files(tmp_path / "cache")


def test_a_sample_missing_from_the_users_folder_is_not_downloaded(own_folder, tmp_path):
    with pytest.raises(FileNotFoundError, match=r"'survey.ast' is not in .*own.*unset"):
        hp.fetch_sample("survey.ast")
    assert not files(own_folder) + files(tmp_path / "cache")


def test_a_different_file_in_the_users_folder_is_refused_and_kept(own_folder):
    (own_folder / "survey.ast").write_bytes(b"my own survey")
    with pytest.raises(OSError, match=hashlib.sha256(b"my own survey").hexdigest()):
        hp.fetch_sample("survey.ast")
    assert (own_folder / "survey.ast").read_bytes() == b"my own survey"


@pytest.mark.usefixtures("served")
@pytest.mark.parametrize("name", ["hill", None, ["survey.ast"]])
def test_an_unknown_name_gets_the_list(name):
    with pytest.raises(ValueError, match=re.escape(f"{name!r}. Use one of dem/hill.hgt, survey")):
        hp.fetch_sample(name)


@pytest.mark.usefixtures("own_folder")
@pytest.mark.parametrize(("ci", "outcome"), [("", pytest.skip), ("true", pytest.fail)])
def test_a_missing_sample_skips_a_test_but_fails_it_in_ci(monkeypatch, ci, outcome):
    monkeypatch.setenv("CI", ci)
    with pytest.raises((pytest.skip.Exception, pytest.fail.Exception), match="not in") as raised:
        require(hp.fetch_sample, "survey.ast")
    assert raised.type is outcome.Exception


@pytest.mark.parametrize(("name", "digest", "url"), SHIPPED, ids=[entry[0] for entry in SHIPPED])
def test_each_sample_is_pinned_credited_and_matches_its_hash(sample, name, digest, url):
    pinned = re.fullmatch(r"https://raw\.githubusercontent\.com/([^/]+/[^/]+)/[0-9a-f]{40}/.+", url)
    assert pinned
    credits = (Path(__file__).parents[2] / "data" / "README.md").read_text(encoding="utf-8")
    assert f"{pinned[1]}/" in credits
    assert digest == f"sha256:{hashlib.sha256(sample(name).read_bytes()).hexdigest()}"


def summit(grid, south, west):
    """Latitude and longitude of the highest node of a 3″ grid."""
    row, column = np.unravel_index(grid.values.argmax(), grid.shape)
    return south + row / 1200, west + column / 1200


def test_everest_stands_where_it_should(everest):
    assert everest.sizes == {"northing": 1201, "easting": 1201}
    assert (everest.min(), everest.max()) == (192, 8840)
    assert summit(everest, 27, 86) == pytest.approx((27.988, 86.925), abs=0.002)


def test_the_alps_block_is_joined_in_the_right_order(alps):
    assert alps.sizes == {"northing": 2400, "easting": 2400}
    np.testing.assert_allclose(np.diff(alps.easting), 64.5)
    np.testing.assert_allclose(np.diff(alps.northing), 92.6)
    assert summit(alps, 45, 6) == pytest.approx((45.833, 6.865), abs=0.002)
    for axis in (0, 1):
        steps = np.abs(np.diff(alps.values, axis=axis)).mean(axis=1 - axis)
        assert steps[1199] == pytest.approx(steps[1198], rel=0.2)


def test_the_demos_dem_needs_no_sample_folder(own_folder):
    grid = sample_grids.jacksboro()
    assert grid.sizes == {"northing": 344, "easting": 403}
    assert (grid.min(), grid.max()) == (236, 1076)
