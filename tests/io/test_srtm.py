"""Downloads, from a server on loopback."""

import gzip
import threading
from http.server import BaseHTTPRequestHandler, HTTPServer

import numpy as np
import pytest

import harmonica_polyprism as hp
from harmonica_polyprism.io import srtm

ROWS = np.repeat(np.arange(1201, dtype=">i2"), 1201)  # Each height is its row, from the north.
TILE = gzip.compress(ROWS.tobytes())
REGION = (86.5, 87, 27.5, 28)
FAILURES = {
    "404": (404, b"", 0),
    "503": (503, b"", 0),
    "cut short": (200, TILE[:500], len(TILE)),
    "corrupt .CRC": (200, TILE[:-8] + bytes(4) + TILE[-4:], len(TILE)),
    "corrupt .Not a gz": (200, b"<html>", 6),
    "does not hold": (200, gzip.compress(b"no"), len(gzip.compress(b"no"))),
}


class Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        self.server.asked.append(self.path)
        status, body, length = (self.server.answers or [(200, TILE, len(TILE))]).pop()
        self.send_response(status)
        self.send_header("Content-Length", str(length))
        self.end_headers()
        self.wfile.write(body)

    def log_message(self, *arguments):
        pass


@pytest.fixture
def server(monkeypatch):
    with HTTPServer(("127.0.0.1", 0), Handler) as server:
        server.asked, server.answers = [], []
        monkeypatch.setenv(srtm.URL_VARIABLE, f"http://127.0.0.1:{server.server_port}/")
        monkeypatch.setattr(srtm, "_PAUSES", (0, 0))
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        yield server
        server.shutdown()


def test_a_tile_is_downloaded_once(server):
    assert srtm.missing_tiles(REGION) == ["N27E086.hgt.gz"]
    dem = hp.fetch_srtm(REGION)
    np.testing.assert_array_equal(dem, ROWS.reshape(1201, 1201)[600::-1, 600:])
    assert srtm.missing_tiles(REGION) == []
    assert hp.fetch_srtm(REGION).equals(dem)
    assert server.asked == ["/N27/N27E086.hgt.gz"]


def test_a_region_across_180_from_a_mirror(server):
    url = f"http://127.0.0.1:{server.server_port}/mirror"
    dem = hp.fetch_srtm((179.9, -179.9, -0.2, -0.1), base_url=url)
    assert server.asked == ["/mirror/S01/S01E179.hgt.gz", "/mirror/S01/S01W180.hgt.gz"]
    assert dem.shape == (121, 241)
    assert (dem[0] == 240).all()


@pytest.mark.parametrize("reason", FAILURES)
def test_a_bad_download_never_enters_the_cache(server, srtm_cache, reason):
    server.answers = [FAILURES[reason]] * 3
    with pytest.raises(OSError, match=f"N27E086.*{reason}"):
        hp.fetch_srtm(REGION)
    assert len(server.asked) == (1 if reason == "404" else 3)
    assert not list(srtm_cache.iterdir())


def test_a_download_is_tried_again(server):
    server.answers = [FAILURES["cut short"], FAILURES["503"]]
    assert hp.fetch_srtm(REGION).shape == (601, 601)
    assert len(server.asked) == 3


def test_no_network(server, srtm_cache):
    server.shutdown()
    server.server_close()
    with pytest.raises(OSError, match="cannot be reached"):
        hp.fetch_srtm(REGION)
    assert not list(srtm_cache.iterdir())
