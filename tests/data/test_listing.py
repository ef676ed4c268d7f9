"""Finding files on services that are busy, out of reach or out of date."""

import functools
import io
import threading
import zipfile
from collections import Counter
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer

import pytest

from dnrm import InputError, read_corpus
from dnrm.cli import main
from dnrm.core import retrying
from dnrm.data.files import input_file
from dnrm.data.readers.sources import find_files
from dnrm.errors import EmptyInput

pytestmark = pytest.mark.filterwarnings("ignore::dnrm.DataWarning")


class Moody(SimpleHTTPRequestHandler):
    """Answers each path's first few requests with an error, or with half of the file."""

    def send_head(self):
        server = self.server
        server.asked[self.path] += 1
        if server.spoils(self.path) and server.asked[self.path] <= server.n_failures:
            if server.status != "cut":
                return self.send_error(server.status)
            if self.command == "GET":
                with super().send_head() as whole:
                    return io.BytesIO(whole.read()[:-9])
        return super().send_head()

    def log_message(self, *_):
        pass


@pytest.fixture
def site(tmp_path, monkeypatch):
    monkeypatch.setattr(retrying, "FIRST_PAUSE_SECONDS", 0.001)
    for year in 2001, 2002, 2003:
        (tmp_path / "news" / str(year)).mkdir(parents=True)
        (tmp_path / "news" / str(year) / "a.csv").write_text(f"year,text\n{year},tax cut\n{year},trade war\n")
    with ThreadingHTTPServer(("127.0.0.1", 0), functools.partial(Moody, directory=tmp_path)) as server:
        server.asked, server.spoils, server.url = (
            Counter(),
            lambda path: False,
            f"http://127.0.0.1:{server.server_port}",
        )
        threading.Thread(target=server.serve_forever, args=[0.01], daemon=True).start()
        yield server
        server.shutdown()


@pytest.mark.parametrize("spoilt", ["/news/", "/2002/", "/2002/a.csv"])
@pytest.mark.parametrize("status", [429, 503])
def test_a_refused_request_drops_no_file(site, status, spoilt):
    site.status, site.n_failures, site.spoils = status, 3, lambda path: path.endswith(spoilt)
    assert read_corpus(f"{site.url}/news/*/*.csv").documents["time"].tolist() == [2001, 2001, 2002, 2002, 2003, 2003]
    assert max(count for path, count in site.asked.items() if path.endswith(spoilt)) > 3


@pytest.mark.parametrize("in_memory", [0, 10**6])
def test_a_broken_transfer_is_repeated(site, monkeypatch, in_memory):
    monkeypatch.setattr(input_file, "_LARGEST_IN_MEMORY", in_memory)
    site.status, site.n_failures, site.spoils = "cut", 6, lambda path: True
    assert read_corpus(f"{site.url}/news/2001/a.csv").n_tokens == 4


@pytest.mark.parametrize("spoilt", ["/2002/", "/2002/a.csv"])
def test_a_lasting_outage_is_no_fault_of_the_input(site, monkeypatch, capsys, tmp_path, spoilt):
    monkeypatch.setattr(input_file, "PATIENCE_SECONDS", 0.02)
    site.status, site.n_failures, site.spoils = 429, 10**6, lambda path: path.endswith(spoilt)
    assert main(["fit", f"{site.url}/news/*/*.csv", "-o", str(tmp_path / "run.zarr")]) == 1
    assert "429" in capsys.readouterr().err


def test_a_forbidden_folder_is_not_passed_over(site):
    site.status, site.n_failures, site.spoils = 403, 10**6, lambda path: path.endswith("/2002/")
    with pytest.raises(InputError, match="403"):
        read_corpus(f"{site.url}/news/*/*.csv")


def test_a_served_folder_and_a_served_archive_are_read(site, tmp_path):
    with zipfile.ZipFile(tmp_path / "all.zip", "w") as archive:
        for path in tmp_path.glob("news/*/a.csv"):
            archive.write(path, path.relative_to(tmp_path))
    assert [read_corpus(f"{site.url}/{name}").n_documents for name in ("news/", "all.zip")] == [6, 6]


def test_an_empty_folder_is_told_from_a_missing_one(site, tmp_path):
    for root in site.url, tmp_path:
        with pytest.raises(EmptyInput):
            find_files([f"{root}/news/*.csv"])
        with pytest.raises(InputError, match="does not exist") as raised:
            find_files([f"{root}/nwes/*.csv"])
        assert not isinstance(raised.value, EmptyInput)


def test_linked_files_are_found_and_linked_folders_are_not_entered(tmp_path):
    (tmp_path / "a.txt").write_text("tax")
    (tmp_path / "b.txt").symlink_to("a.txt")
    (tmp_path / "again").symlink_to(".")
    for source in tmp_path, tmp_path / "**/*.txt":
        assert [file.label for file in find_files([source])] == ["a.txt", "b.txt"]
