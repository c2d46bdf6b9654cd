"""load_actg175. The only server is one on loopback."""

import functools
import hashlib
import http.server
import io
import os
import sys
import tarfile
import threading

import pytest

from otrinfer import datasets, load_actg175
from tests.support import assert_mentions, refusal

CONTENT = b'"age" "cd496"\r\n48 660\r\n61 NA\r\n'


@pytest.fixture(autouse=True)
def mirror(tmp_path, monkeypatch):
    """An empty mirror and an empty cache, where the genuine file is CONTENT and there is no R."""
    root = tmp_path / "mirror"
    root.mkdir()
    handler = functools.partial(http.server.SimpleHTTPRequestHandler, directory=root)
    with http.server.HTTPServer(("127.0.0.1", 0), handler) as server:
        threading.Thread(target=server.serve_forever, args=[0.01]).start()
        monkeypatch.setenv("OTRINFER_CRAN", f"http://127.0.0.1:{server.server_port}")
        monkeypatch.setenv("OTRINFER_CACHE", str(tmp_path / "cache"))
        monkeypatch.setenv("no_proxy", "127.0.0.1")
        monkeypatch.delenv("OTRINFER_ACTG175", raising=False)
        monkeypatch.setitem(sys.modules, "rpy2", None)
        monkeypatch.setattr(datasets, "SHA256", hashlib.sha256(CONTENT).hexdigest())
        yield root
        server.shutdown()


def publish(mirror, folder="src/contrib", content=CONTENT):
    (mirror / folder).mkdir(parents=True, exist_ok=True)
    with tarfile.open(mirror / folder / datasets.ARCHIVE, "w:gz") as archive:
        member = tarfile.TarInfo("speff2trial/data/ACTG175.txt")
        member.size = len(content)
        archive.addfile(member, io.BytesIO(content))


@pytest.mark.parametrize("folder", ["src/contrib", "src/contrib/Archive/speff2trial"])
def test_a_download_is_cached(mirror, folder):
    publish(mirror, folder)
    assert "download is False" in refusal(load_actg175, download=False)
    data = load_actg175()
    assert data["age"].tolist() == [48, 61]
    assert data["cd496"].isna().tolist() == [False, True]
    assert load_actg175(download=False).equals(data)


def test_a_download_with_another_hash_is_refused(mirror, tmp_path):
    publish(mirror, content=CONTENT + b"1 1\r\n")
    assert "wrong SHA-256" in refusal(load_actg175)
    assert not (tmp_path / "cache").exists()


def test_a_damaged_cache_is_replaced(mirror, tmp_path):
    publish(mirror)
    load_actg175()
    (tmp_path / "cache" / "ACTG175.txt").write_bytes(CONTENT[:-4])
    assert len(load_actg175()) == 2
    assert (tmp_path / "cache" / "ACTG175.txt").read_bytes() == CONTENT


def test_the_path_comes_before_the_variable(tmp_path, monkeypatch):
    good, bad = tmp_path / "good.txt", tmp_path / "bad.txt"
    good.write_bytes(CONTENT)
    bad.write_bytes(b"other")
    monkeypatch.setenv("OTRINFER_ACTG175", str(bad))
    assert len(load_actg175(good)) == 2
    assert_mentions(refusal(load_actg175), "OTRINFER_ACTG175", "SHA-256")
    assert "cannot be read" in refusal(load_actg175, tmp_path / "absent")
    monkeypatch.setenv("OTRINFER_ACTG175", str(good))
    assert len(load_actg175()) == 2


def test_with_no_source_the_error_says_how_to_get_the_data():
    assert_mentions(refusal(load_actg175), "package=speff2trial", "path=", "OTRINFER_ACTG175")


def test_a_failed_download_gives_the_http_status():
    assert "HTTP status 404" in refusal(load_actg175)


def test_a_busy_server_is_asked_again(mirror, monkeypatch):
    publish(mirror)
    serve = http.server.SimpleHTTPRequestHandler.do_GET
    failures = [503, 429]

    def busy_at_first(handler):
        return handler.send_error(failures.pop()) if failures else serve(handler)

    monkeypatch.setattr(http.server.SimpleHTTPRequestHandler, "do_GET", busy_at_first)
    monkeypatch.setattr(datasets, "_PAUSES_SECONDS", (0, 0))
    assert len(load_actg175()) == 2


@pytest.mark.skipif(sys.platform == "win32", reason="Windows has no umask")
def test_the_cache_follows_the_umask(mirror, tmp_path):
    publish(mirror)
    before = os.umask(0o027)
    try:
        load_actg175()
    finally:
        os.umask(before)
    assert (tmp_path / "cache" / "ACTG175.txt").stat().st_mode & 0o777 == 0o640
