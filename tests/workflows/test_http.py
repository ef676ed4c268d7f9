"""A workflow whose input is on a web server."""

import logging
import os
import threading
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer

import pandas as pd
import pytest

import dnrm
from dnrm.cli import main
from support.themes import THEMES, documents, snapshot

WORKFLOW = """
input = {{paths = "{url}", text = "text", time = "date", epoch = "year"}}
fit = {{warmup = 4, draws = 2, thin = 1}}
update = {{warmup = 2}}
output = {{store = "out/run.zarr", summary = "out/summary.json"}}
"""


@pytest.fixture
def site(tmp_path):
    """The address at which `tmp_path` is served."""
    with ThreadingHTTPServer(("127.0.0.1", 0), partial(SimpleHTTPRequestHandler, directory=tmp_path)) as server:
        threading.Thread(target=server.serve_forever, args=[0.01], daemon=True).start()
        yield f"http://127.0.0.1:{server.server_port}"
        server.shutdown()
    logging.getLogger("dnrm").setLevel(logging.NOTSET)


@pytest.mark.filterwarnings("ignore:Skipped 20 of 40")
def test_a_served_file_is_fitted_left_alone_and_updated(site, tmp_path, capsys):
    flow, served, out = tmp_path / "news.toml", tmp_path / "news.csv", tmp_path / "out"
    flow.write_text(WORKFLOW.format(url=f"{site}/news.csv?day=today"))
    years = [documents(year, THEMES[:2], n=20) for year in (2001, 2002)]
    years[0].to_csv(served, index=False)
    assert main(["run", str(flow)]) == 0
    before = snapshot(out)
    assert main(["run", str(flow)]) == 0
    assert snapshot(out) == before

    changed = served.stat().st_mtime
    pd.concat(years).to_csv(served, index=False)
    os.utime(served, (changed, changed))  # only its length tells
    assert main(["run", str(flow)]) == 0
    assert dnrm.open(out / "run.zarr").history()["added"].tolist() == [20, 20]

    served.unlink()
    before = snapshot(out)
    capsys.readouterr()
    assert main(["run", str(flow)]) == 2
    assert f"No such file: {site}/news.csv" in capsys.readouterr().err
    assert snapshot(out) == before
