"""Made-up files in the layout of Kenneth French's library, and their download from a loopback server."""

import contextlib
import http.server
import io
import threading
import zipfile

import numpy as np
import pytest

from bayes_cmar.data import french
from bayes_cmar.data.french import fetch_french
from bayes_cmar.data.reader import read
from bayes_cmar.errors import DataError, SpecificationError

TITLES = ["Equal Weighted Returns -- Monthly", "Value Weighted Returns -- Monthly", "Number of Firms"]


def french_text(d1, d2):
    """Table n holds n + i + j / 100 in cell (i, j), and a missing value in its first month."""
    cells = [(i, j) for i in range(1, d1 + 1) for j in range(1, d2 + 1)]
    sizes, ratios = {1: "SMALL", d1: "BIG"}, {1: "LoBM", d2: "HiBM"}
    names = [f"{sizes[i]} {ratios[j]}" if i in sizes and j in ratios else f"ME{i} BM{j}" for i, j in cells]
    text = "Made up, in the style of the 202408 CRSP database.\n\nMissing data are -99.99 or -999.\n"
    for n, title in enumerate(TITLES):
        text += f"\n\n  {title}\n,{','.join(names)}\n202012{', -99.99' * len(cells)}\n"
        for month in (202101, 202102, 202103):
            text += f"{month}," + ",".join(f"{n + i + j / 100:8.2f}" for i, j in cells) + "\n"
    return text + "\nCopyright 2024\n"


@pytest.mark.parametrize(("d1", "d2"), [(2, 3), (3, 2), (5, 5), (4, 3), (10, 10)])
def test_the_grid_is_worked_out_and_value_weights_are_the_default(write, d1, d2):
    panel = read(write(french_text(d1, d2)), start=2021)
    i, j = np.arange(1, d1 + 1), np.arange(1, d2 + 1)
    assert (list(panel.row), list(panel.col)) == ([f"ME{n}" for n in i], [f"BM{n}" for n in j])
    np.testing.assert_allclose(panel[0], 1 + i[:, None] + j / 100)


def test_tables_are_chosen_by_title_or_number(write):
    path = write(french_text(2, 3))
    assert read(path, table="equal-weighted", start=2021)[0, 0, 0] == 1.01
    assert read(path, table=3, start=2021)[0, 0, 0] == 3.01
    with pytest.raises(SpecificationError, match="matches 2 of the tables"):
        read(path, table="monthly")
    with pytest.raises(DataError, match=r"'ME1', column 'BM1' at 2020-12.*code for a missing value"):
        read(path)


@pytest.fixture
def library(monkeypatch):
    """A loopback server. Tests change its reply, and see the paths that were asked for."""
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    monkeypatch.setattr(french, "_PAUSES_SECONDS", (0, 0, 0))
    content = io.BytesIO()
    with zipfile.ZipFile(content, "w") as archive:
        archive.writestr("6_Portfolios.CSV", french_text(2, 3))
    state = {"status": 200, "body": content.getvalue(), "unsent": 0, "asked": [], "busy": 0, "drip": None}
    finished = threading.Event()

    class Handler(http.server.BaseHTTPRequestHandler):
        def do_GET(self):
            state["asked"].append(self.path)
            if state["drip"]:
                self.wfile.write(state["drip"])
                with contextlib.suppress(OSError):
                    while not finished.wait(0.01):
                        self.wfile.write(b"x")
                return
            self.send_response(503 if len(state["asked"]) <= state["busy"] else state["status"])
            self.send_header("Content-Length", str(len(state["body"]) + state["unsent"]))
            self.end_headers()
            self.wfile.write(state["body"])

    with http.server.HTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        state["url"] = f"http://127.0.0.1:{server.server_port}"
        yield state
        finished.set()
        server.shutdown()


def test_a_download_is_cached(library, tmp_path):
    where = {"cache_dir": tmp_path / "cache", "base_url": library["url"]}
    path = fetch_french("6_Portfolios", **where)
    assert read(path, start=2021).shape == (3, 2, 3)
    assert fetch_french("6_Portfolios_CSV.zip", **where) == path
    assert library["asked"] == ["/6_Portfolios_CSV.zip"]
    fetch_french("6_Portfolios", refresh=True, **where)
    assert len(library["asked"]) == 2


@pytest.mark.parametrize(
    ("reply", "message"),
    [
        ({"status": 404}, "404.*Check the name"),
        ({"body": b"<html>Moved</html>"}, "whole zip"),
        ({"unsent": 100}, "whole zip"),
        ({"unsent": 2**30}, "limit"),
    ],
)
def test_a_failed_download_leaves_the_cache_as_it_was(library, tmp_path, reply, message):
    path = fetch_french("6_Portfolios", cache_dir=tmp_path, base_url=library["url"])
    before = path.read_bytes()
    library.update(reply)
    with pytest.raises(DataError, match=message):
        fetch_french("6_Portfolios", cache_dir=tmp_path, base_url=library["url"], refresh=True)
    assert (list(tmp_path.iterdir()), path.read_bytes()) == ([path], before)


def test_a_zip_that_fails_its_checksum_is_never_kept(library, tmp_path):
    where = {"cache_dir": tmp_path, "base_url": library["url"]}
    sound, corrupt = library["body"], library["body"].replace(b"2.01", b"7.01")
    path = fetch_french("6_Portfolios", **where)
    path.write_bytes(corrupt)
    assert fetch_french("6_Portfolios", **where).read_bytes() == sound
    path.write_bytes(corrupt)
    library["body"] = corrupt
    with pytest.raises(DataError, match="whole zip"):
        fetch_french("6_Portfolios", **where)
    assert not list(tmp_path.iterdir())


def test_a_busy_server_is_asked_again_but_not_for_ever(library, tmp_path):
    where = {"cache_dir": tmp_path, "base_url": library["url"], "refresh": True}
    library["busy"] = 3
    assert fetch_french("6_Portfolios", **where).read_bytes() == library["body"]
    library.update(busy=9, asked=[])
    with pytest.raises(DataError, match=r"503.*Try again later"):
        fetch_french("6_Portfolios", **where)
    assert len(library["asked"]) == 4


@pytest.mark.parametrize("start", [b"HTTP/1.0 200 OK\r\nServer: ", b"HTTP/1.0 200 OK\r\n\r\n"], ids=["header", "body"])
def test_an_endless_drip_meets_the_deadline(library, tmp_path, monkeypatch, start):
    monkeypatch.setattr(french, "DEADLINE_SECONDS", 0.2)
    library["drip"] = start
    with pytest.raises(DataError, match="did not arrive"):
        fetch_french("6_Portfolios", cache_dir=tmp_path, base_url=library["url"])
    assert not list(tmp_path.iterdir())


def test_a_name_cannot_be_a_path(library, tmp_path):
    with pytest.raises(SpecificationError, match="not a name"):
        fetch_french("../6_Portfolios", cache_dir=tmp_path, base_url=library["url"])
    assert library["asked"] == []
