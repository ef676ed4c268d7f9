"""A URL's user, password, query and fragment are sent to its server, and shown or stored nowhere."""
# ruff: noqa: F811

import json
import traceback
import zipfile
from pathlib import Path

import pytest

import dnrm
from dnrm.cli import main
from dnrm.core.workers import execution
from dnrm.data.files import input_file
from dnrm.data.readers.sources import find_files
from dnrm.errors import redacted
from dnrm.store import remote
from dnrm.store.arrays import write_group
from dnrm.store.layout import LEDGER
from dnrm.store.store import Store
from support import runs
from support.themes import THEMES, documents
from support.web import host  # noqa: F401

SECRET = "S3CR3T"
WORKFLOW = """
input = {{paths = {paths}, text = "text", time = "date", epoch = "year", extra_stop_words = "{words}"}}
fit = {{warmup = 4, draws = 2, thin = 1, chains = 1}}
update = {{warmup = 2, skip_present = false}}
output = {{store = "out/run.zarr", summary = "out/summary.json"}}
"""


@pytest.fixture
def site(host, tmp_path, monkeypatch):
    """The host's address, with a password."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(input_file, "PATIENCE_SECONDS", 0)
    monkeypatch.setattr(remote, "READER_SECONDS", 0)
    for month in 1, 2, 3:
        Path(str(month)).mkdir()
        documents(2000 + month, THEMES[:2], n=20).to_csv(f"{month}/docs.csv", index=False)
        Path(f"{month}/2001-01-01.txt").write_text("tax and war " * month)
    Path("words.txt").write_text("harbour")
    return host.url.replace("://", f"://bob:{SECRET}@")


def night(site, paths, token):
    """Run the workflow with links that are signed anew."""
    signed = [f"{site}/{path}{'&' if '?' in path else '?'}{token}" for path in paths]
    Path("w.toml").write_text(WORKFLOW.format(paths=json.dumps(signed), words=f"{site}/words.txt?token={token[-7:]}"))
    return dnrm.run_workflow("w.toml")


def holding_the_secret():
    return [path for path in Path("out").rglob("*") if path.is_file() and SECRET.encode() in path.read_bytes()]


@pytest.mark.parametrize(
    ("text", "shown"),
    [
        ("Cannot read https://bob:pw@host:80/a.csv?t=1#k: 403.", "Cannot read https://***@host:80/a.csv?***: 403."),
        ("url='http://host/a#key'", "url='http://host/a#***'"),
        ("http://bob:p@ss@host/a b.csv?q=new york&t=1 is gone", "http://***@host/a b.csv?*** is gone"),
        ("http://host:80/a?mail=a@b&t=1", "http://host:80/a?***"),
        ("zip://a?.csv::s3://KEY:se/cr et@bucket/a.zip", "zip://a?.csv::s3://***@bucket/a.zip"),
        ("az://box/a?sig=1 and tls://bob:letmein@host:1 ('letmein')", "az://box/a?*** and tls://***@host:1 ('***')"),
        ("/home/http:/bob:pw@host/a", "/home/http:/***@host/a"),
        ("s3://bucket/a@b/?.csv, abfs://box@account/a and what?.txt", None),
        ("http://host:80/a@b.csv is empty. Did you mean b? See #", None),
    ],
)
def test_what_is_masked(text, shown):
    assert redacted(text) == redacted(redacted(text)) == (shown or text)


@pytest.mark.parametrize("status", [404, 403, 503])
def test_errors_and_their_causes(site, host, status):
    host.failures += [status] * 100
    url, store = f"{site}/a.zip?token={SECRET}#{SECRET}", f"{site}/run.zarr"
    for attempt, source in [
        *((dnrm.read_corpus, chain + url) for chain in ("", "zip://*.csv::")),
        (dnrm.read_corpus, f"{url}{'x' * 300}"),
        (dnrm.read_corpus, f"unknown://bob:{SECRET}@127.0.0.1/a.csv"),
        (dnrm.open, store),
        (dnrm.open, f"{store}?token={SECRET}"),
        (dnrm.open, f"unknown://bob:{SECRET}@127.0.0.1/run.zarr"),
        (lambda address: execution(scheduler=address).__enter__(), f"unknown://bob:{SECRET}@127.0.0.1:1"),
    ]:
        with pytest.raises((dnrm.InputError, OSError), match=r"127\.0\.0\.1") as caught:
            attempt(source)
        assert SECRET not in repr(caught.value) + "".join(traceback.format_exception(caught.value))


def test_what_commands_and_runs_show(site, capsys):
    runs.fit(store="run.zarr")
    run = dnrm.open(url := f"{site}/run.zarr")
    assert dnrm.open(run.store).finished
    assert main(["fit", f"{site}/missing.csv?token={SECRET}", "-o", "new.zarr"]) == 2
    assert main(["resume", url]) == 0
    main(["diagnose", url])
    with pytest.raises(SystemExit):
        main(["topics", url, url])
    shown = [*capsys.readouterr(), repr(run), run._repr_html_(), json.dumps(run.diagnostics().to_dict())]
    assert all("***@127.0.0.1" in text and SECRET not in text for text in shown)
    assert SECRET not in run.report("report.html").read_text() + repr(find_files([f"{site}/words.txt"]))


def test_the_advice_after_an_interruption():
    with pytest.raises(KeyboardInterrupt) as stop:
        runs.fit(store=f"memory://bob:{SECRET}@here/run.zarr", progress=runs.stop_at(1))
    assert stop.value.__notes__[0].endswith("dnrm resume 'memory://***@here/run.zarr'")


def test_ids_that_are_made_from_names(site):
    def ids(*paths):
        urls = [f"{site}/{path}" for path in paths]
        return dnrm.read_corpus(urls, time="none").documents["id"].tolist()

    name = "2001-01-01.txt"
    assert ids(f"1/{name}#{SECRET}", f"words.txt?t={SECRET}") == [name, "words.txt"]
    assert ids(f"1/{name}?sig=S", f"2/{name}?sig=S") == [f"1/{name}", f"2/{name}"]
    tonight, tomorrow = (ids(*(f"{name}?month={month}&sig={sig}{month}" for month in (1, 2))) for sig in (SECRET, "b"))
    assert tonight == tomorrow and len(set(tonight)) == 2
    assert len(set(ids(f"1/{name}?key=a", f"1/{name}?key=b"))) == 2, "what looks like a credential may select data"
    for month in 1, 2:
        with zipfile.ZipFile(f"{month}/all.zip", "w") as archive:
            for member in name, "2001-02-02.txt":
                archive.writestr(member, "tax and war")
    assert ids(f"1/all.zip?sig={SECRET}", f"2/all.zip?sig={SECRET}")[0] == f"1/all.zip/{name}"


@pytest.mark.parametrize("parameter", ["token", "unheard_of"])
@pytest.mark.parametrize("path", ["{}/docs.csv", "docs.csv?month={}"])
def test_a_renewed_signature_is_the_same_file_and_another_month_is_not(site, path, parameter):
    paths = [path.format(month) for month in (1, 2, 3)]
    assert night(site, paths[:2], f"{parameter}={SECRET}1")["added"] == 40
    assert night(site, paths[:2], f"{parameter}={SECRET}2") is None
    assert night(site, paths, f"{parameter}={SECRET}3")["added"] == 20
    assert holding_the_secret() == []


@pytest.mark.parametrize("writer", ["workflow", "edit"])
def test_the_ledger_of_format_2_is_cleaned_at_the_next_write(site, writer):
    paths = ["1/docs.csv", "2/docs.csv"]
    summary = night(site, paths, f"token={SECRET}1")
    store = Store.open("out/run.zarr")
    ledger = json.loads(store.files.require(LEDGER))
    ledger["files"] = {f"{label}?token={SECRET}1": prints for label, prints in ledger["files"].items()}
    ledger["settled"]["extra_stop_words"] = f"{site}/words.txt?token={SECRET}1"
    ledger["unsent"] = [summary | {"diagnostics": {"findings": [{"advice": f"dnrm resume {site}/run.zarr"}]}}]
    store.files.remove([LEDGER])
    store.files.put("checkpoint/files/workflow.json", json.dumps(ledger).encode())
    manifest = {name: value for name, value in store.manifest.to_dict().items() if name not in ("checksum", "edits")}
    for generation in manifest["generations"]:
        generation |= {"columns": dict.fromkeys(generation["columns"], 0), "schema": 2, "first_format": 2}
    write_group(store.files, "", {"dnrm": manifest | {"format_version": 2}})
    if writer == "edit":
        run = dnrm.open("out/run.zarr")
        run.rename({run.topics().index[0]: "Sea"})
        assert holding_the_secret() == []
    night(site, paths, f"token={SECRET}2")
    assert (holding_the_secret(), dnrm.open("out/run.zarr").generation) == ([], 0)
