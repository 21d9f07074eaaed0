import hashlib
import http.server
import io
import threading
import zipfile

import pytest

from stagejax.cli import main
from stagejax.errors import InputError
from stagejax.readers import list_recordings
from stagejax.readers.cohorts import download as fetching
from stagejax.readers.cohorts.download import download

FILES = {
    "slp01a.ecg": bytes(range(256)) * 40,
    "slp01a.st": b"stages",
    "slp02a.st": b"others",
    "slp01a.dat": b"not needed",
    "LICENSE.txt": b"terms",
}
NEEDED = {name: content for name, content in FILES.items() if not name.endswith(".dat")}


class Handler(http.server.BaseHTTPRequestHandler):
    def do_GET(self):
        server, name = self.server, self.path.removeprefix("/slpdb/1.0.0/")
        first = int(self.headers.get("Range", "bytes=0-")[6:-1]) if server.ranges else 0
        server.requests.append((name, first))
        content = server.files.get(name)
        if content is None or first >= len(content):
            return self.send_error(404 if content is None else 416)
        self.send_response(206 if first else 200)
        self.send_header("Content-Length", str(len(content) - first))
        self.end_headers()
        self.wfile.write(content[first : server.breaks_at(first)])

    def log_message(self, *_):
        pass


@pytest.fixture
def server(monkeypatch):
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    monkeypatch.setattr("stagejax.readers.cohorts.download._WAITS_S", (0, 0))
    with http.server.HTTPServer(("127.0.0.1", 0), Handler) as server:
        sums = "".join(
            f"{hashlib.sha256(data).hexdigest()} {name}\n" for name, data in FILES.items()
        )
        server.files = FILES | {"SHA256SUMS.txt": sums.encode()}
        server.requests, server.ranges, server.breaks_at = [], True, lambda first: None
        server.url = f"http://127.0.0.1:{server.server_port}"
        threading.Thread(target=server.serve_forever, args=[0.01]).start()
        yield server
        server.shutdown()


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


def test_only_what_is_missing_or_damaged_is_fetched(server, tmp_path, capsys):
    command = ["download", "slpdb", str(tmp_path), "--base-url", server.url]
    assert main([*command, "--only", "slp02"]) == 0
    assert sorted(contents(tmp_path)) == ["LICENSE.txt", "slp02a.st"]
    (tmp_path / "slp01a.st").write_bytes(b"damaged")
    server.requests.clear()
    assert main(command) == 0
    assert contents(tmp_path) == NEEDED
    assert [name for name, _ in server.requests] == ["SHA256SUMS.txt", "slp01a.ecg", "slp01a.st"]
    assert "4 files" in capsys.readouterr().out


def test_several_files_are_fetched_at_once(tmp_path, monkeypatch, server):
    together, fetch = threading.Barrier(3, timeout=20), fetching._fetch

    def meeting(url, *rest):
        if not url.endswith(("SUMS.txt", ".ecg")):
            together.wait()
        fetch(url, *rest)

    monkeypatch.setattr(fetching, "_fetch", meeting)
    download("slpdb", tmp_path, base_url=server.url)
    assert contents(tmp_path) == NEEDED


def test_a_broken_transfer_goes_on_where_it_stopped(server, tmp_path):
    server.breaks_at = lambda first: first + 3000
    download("slpdb", tmp_path, base_url=server.url)
    assert contents(tmp_path) == NEEDED
    assert [first for name, first in server.requests if "ecg" in name] == [0, 3000, 6000, 9000]


@pytest.mark.parametrize("ranges", [True, False])
def test_the_same_command_resumes(server, tmp_path, ranges):
    server.breaks_at, server.ranges = lambda first: 5000, ranges
    with pytest.raises(InputError, match="resumes"):
        download("slpdb", tmp_path, base_url=server.url)
    assert not (tmp_path / "slp01a.ecg").exists()
    server.breaks_at, server.requests = lambda first: None, []
    download("slpdb", tmp_path, base_url=server.url)
    assert contents(tmp_path) == NEEDED
    assert ("slp01a.ecg", 5000 * ranges) in server.requests


@pytest.mark.parametrize("size", [100, 20_000])
def test_a_spoilt_remainder_is_fetched_anew(server, tmp_path, size):
    (tmp_path / ".slp01a.ecg.partial").write_bytes(b"x" * size)
    download("slpdb", tmp_path, base_url=server.url)
    assert contents(tmp_path) == NEEDED


@pytest.mark.parametrize(
    ("name", "content", "cause"),
    [
        ("slp01a.ecg", b"other bytes", "does not match its published checksum"),
        ("slp01a.ecg", None, "404"),
        ("SHA256SUMS.txt", b"<html>Log in</html>", "not the checksum"),
        ("SHA256SUMS.txt", b"0" * 64 + b" ../slp01a.st", "not the checksum"),
    ],
)
def test_nothing_wrong_is_kept(server, tmp_path, name, content, cause):
    server.files[name] = content
    with pytest.raises(InputError, match=cause):
        download("slpdb", tmp_path, base_url=server.url)
    assert not contents(tmp_path)


def test_a_closed_cohort(server, tmp_path):
    with pytest.raises(InputError, match="data use agreement"):
        download("mesa", tmp_path, base_url=server.url)


def serve_mmash(server, *names):
    content = io.BytesIO()
    with zipfile.ZipFile(content, "w") as archive:
        for name in names:
            archive.writestr(name, name)
    sums = f"{hashlib.sha256(content.getvalue()).hexdigest()} MMASH.zip\n".encode()
    files = {"MMASH.zip": content.getvalue(), "SHA256SUMS.txt": sums}
    server.files = {f"/mmash/1.0.0/{name}": data for name, data in files.items()}


def test_mmash_is_unpacked(server, tmp_path):
    serve_mmash(server, "DataPaper/user_1/RR.csv", "DataPaper/user_2/RR.csv")
    download("mmash", tmp_path, base_url=server.url, only=["user_2"])
    assert [entry.recording for entry in list_recordings(tmp_path)] == ["user_2"]
    assert len(download("mmash", tmp_path, base_url=server.url)) == 3
    assert (tmp_path / "DataPaper/user_1/RR.csv").read_text() == "DataPaper/user_1/RR.csv"


def test_an_archive_unpacks_nothing_outside_its_folder(server, tmp_path):
    serve_mmash(server, "DataPaper/user_1/RR.csv", "../RR.csv")
    with pytest.raises(InputError, match="outside"):
        download("mmash", tmp_path / "mmash", base_url=server.url)
    assert not list(tmp_path.rglob("RR.csv"))
