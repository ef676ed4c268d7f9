"""Secrets in texts, ids, labels and URLs are in no byte or array of what promises to lack them."""

import json
import sys
import threading
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import dnrm
from dnrm.cli import main
from support.leaks import found_in
from support.themes import THEMES, documents

RARE, FOUR, REMOVED = "zorbanski", "quillfeather", "removedname"  # in one document, in four, and a stop word
SENTENCE = "farmc banka farmb bankc farma bankb farmc bankb"  # of common words, so that only their order is secret
IDS, LABELS, URL = ["casefile"], ["Redacted Desk", "Hidden Office", "Lone Witness"], ["passw0rd", "t0kenvalue"]
WORKFLOW = """
[input]
paths = {paths}
text = "text"
time = "date"
id = "id"
epoch = "year"
metadata = ["witness"]
min_documents = 2
extra_stop_words = ["{removed}"]
keep_text = {keep_text}
[model]
topics = 3
content = "desk"
node = "desk"
network = "network.json"
[fit]
warmup = 40
draws = 4
thin = 1
chains = 2
holdout = 0.05
[update]
warmup = 6
draws = 2
[output]
store = "run.zarr"
report = "out/report.html"
tables = "out/tables"
summary = "out/summary.json"
text = false
[publish]
path = "model.zarr"
[alert]
when = ["always"]
command = {alert}
"""


def batch(year):
    frame = documents(year, THEMES[: 2 + (year > 2001)], 80).drop(columns="theme")
    frame.loc[0, "text"] = f"{SENTENCE} {RARE}{'' if year == 2001 else 'x'} " + " ".join(["farma"] * 300)
    frame.loc[1:2, "text"] += f" {FOUR}" * 20
    frame.loc[3:20, "text"] += f" {REMOVED}"
    witness = np.where(frame.index == 0, LABELS[2], "nobody")
    return frame.assign(id=IDS[0] + frame["id"], desk=np.resize(LABELS[:2], 80), witness=witness)


class Quiet(SimpleHTTPRequestHandler):
    def log_message(self, *_):
        pass


@pytest.mark.parametrize("keep_text", [True, False])
@pytest.mark.filterwarnings("ignore::dnrm.DataWarning")
def test_no_output_holds_what_it_promises_to_lack(keep_text, tmp_path, monkeypatch, capfd, caplog):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "network.json").write_text(json.dumps(dnrm.theory.Network.shared_and_private(LABELS[:2]).to_dict()))
    alert = json.dumps([sys.executable, "-c", "import sys; open('out/alerts', 'a').write(sys.stdin.read())"])
    with ThreadingHTTPServer(("127.0.0.1", 0), partial(Quiet, directory=tmp_path)) as server:
        threading.Thread(target=server.serve_forever, args=[0.01], daemon=True).start()
        site, paths = f"http://ada:{URL[0]}@127.0.0.1:{server.server_port}", []
        for year in 2001, 2002:
            batch(year).to_csv(f"{year}.csv", index=False)
            paths.append(f"{site}/{year}.csv?token={URL[1]}")
            keys = {"paths": json.dumps(paths), "keep_text": json.dumps(keep_text), "removed": REMOVED, "alert": alert}
            (tmp_path / "flow.toml").write_text(WORKFLOW.format(**keys))
            assert main(["run", "flow.toml"]) == 0
        served = dnrm.open(f"{site}/run.zarr")
        served.report("out/served.html", text=False), served.export("out/served", text=False, format="parquet")
        served.publish("served_model.zarr")
        assert main(["transform", f"{site}/model.zarr", f"{site}/absent.csv?token={URL[1]}"]) == 2
        print(served, served.diagnostics(), dnrm.open(f"{site}/model.zarr"))
        server.shutdown()
    assert main(["export", "run.zarr", "-o", "out/exported", "--no-text"]) == 0
    assert main(["report", "run.zarr", "-o", "out/reported.html", "--no-text"]) == 0
    printed = capfd.readouterr()
    (tmp_path / "out/printed").write_text(printed.out)
    (tmp_path / "log").write_text(printed.err + caplog.text)

    texts = [RARE, SENTENCE]
    assert found_in("out", [*texts, REMOVED, *IDS, *LABELS, *URL]) == {}
    assert found_in("log", [SENTENCE, *URL]) == {}
    for model in "model.zarr", "served_model.zarr":
        assert found_in(model, [*texts, FOUR, REMOVED, *IDS, *LABELS, *URL]) == {}
    # The search does find what the store is meant to keep.
    kept = {secret for found in found_in("run.zarr", [*texts, FOUR, *IDS, *LABELS, *URL]).values() for secret in found}
    assert kept == {*texts * keep_text, FOUR, *IDS, *LABELS}
    assert (SENTENCE in stored_texts("run.zarr")) == keep_text

    unseen = pd.concat([documents(year, THEMES[:3], seed=1) for year in (2001, 2002)]).assign(desk=LABELS[0])
    whole, published = (dnrm.open(store).transform(unseen) for store in ("run.zarr", "model.zarr"))
    assert abs(whole - published.reindex_like(whole, fill_value=0)).mean() < 0.02


def stored_texts(store):
    parts = xr.open_datatree(store, engine="zarr")["data"].children.values()
    return " ".join(word for part in parts for word in part["vocabulary"].values[part["tokens"].values])
