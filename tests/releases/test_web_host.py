"""Stores on a plain web host, which serves files and lists no folders."""
# ruff: noqa: F811

import json
import shutil

import pytest
import xarray as xr

import dnrm
from dnrm.cli import main
from dnrm.store import remote
from support.web import host  # noqa: F401


@pytest.mark.parametrize("format_version", [1, 3])
def test_every_variable_is_shown(old_store, host, format_version):
    store = old_store("cut_in_draws")
    if format_version == 3:
        dnrm.resume(store)
        xr.testing.assert_identical(
            *(xr.open_datatree(at, engine="zarr")["posterior"] for at in (store, f"{host.url}/{store.name}"))
        )
    assert json.loads((store / "zarr.json").read_text())["attributes"]["dnrm"]["format_version"] == format_version
    xr.testing.assert_identical(dnrm.open(f"{host.url}/{store.name}").tree, dnrm.open(store).tree)


def test_a_busy_host_is_asked_again_and_a_dead_one_is_not_bad_input(old_store, host, monkeypatch, capsys):
    store = old_store("topics")
    run = dnrm.open(url := f"{host.url}/{store.name}")
    host.failures += [429, 503, 500]
    assert run.topics().equals(dnrm.open(store).topics())
    monkeypatch.setattr(remote, "READER_SECONDS", 0.05)
    host.failures += [503] * 100
    assert main(["topics", url]) == 1
    assert f"{url}/zarr.json" in capsys.readouterr().err


@pytest.mark.parametrize("is_upgraded", [False, True])
def test_a_public_bucket_calls_missing_files_forbidden(old_store, host, is_upgraded):
    store, host.status_of_missing = old_store("two_chains"), 403
    if is_upgraded:
        dnrm.update(store, refresh=True, warmup=2, draws=2, thin=1, workers=1)
        shutil.rmtree(store / "draws/1/consensus")
    run = dnrm.open(f"{host.url}/{store.name}")
    host.failures += [403] * 100  # as once the right to read has lapsed
    with pytest.raises(dnrm.StoreError, match=r"Cannot read.*403"):
        run.topics()
    host.failures.clear()
    xr.testing.assert_identical(run.tree, dnrm.open(store).tree)


def test_the_proxy_of_the_environment_is_used(old_store, host, tmp_path, monkeypatch):
    store = old_store("topics")
    (tmp_path / "news.csv").write_text("year,text\n2001,tax\n2001,war\n")
    monkeypatch.setenv("http_proxy", host.url)
    monkeypatch.setenv("no_proxy", "")
    assert dnrm.open(f"{host.url}/{store.name}").finished
    assert dnrm.read_corpus(f"{host.url}/news.csv", epoch=1).n_documents == 2
    assert all(request.startswith(host.url) for request in host.requests), "a proxy is sent whole URLs"
