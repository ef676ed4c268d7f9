"""Checking workflow files, and those that ship."""

import re
import shutil
import subprocess
from pathlib import Path

import pytest
import yaml

import dnrm
from dnrm.cli import main
from dnrm.workflow.definition import load
from support.themes import five_years

ROOT = Path(__file__).parents[2]
VALID = 'input.paths = "a.csv"\noutput.store = "run.zarr"\n'


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (VALID + "fit.warmpu = 3", "Unknown key 'warmpu' in [fit]. Did you mean 'warmup'?"),
        (VALID + "model.topcs = 3", "Did you mean 'topics'?"),
        (VALID + "[modle]", "Unknown section 'modle'. Did you mean 'model'?"),
        (VALID + "edits.merge = [3, 7]", "the ids for each name"),
        (VALID + 'effects.party.column = "party"', "[effects.party] needs a column, and a table or a plot"),
        (VALID + "model.draws = 3", "It belongs under [fit]."),
        (VALID + "fit.draws = true", "[fit] draws must be a whole number"),
        (VALID + "update.keep = 0", "[update] keep must be a whole number of at least 1"),
        (VALID + "input.min_length = 0", "[input] min_length must be a whole number of at least 1"),
        (VALID + 'model.kind = "mixture"\ninput.kinds = "count"', "[input] kinds must be a table"),
        (VALID + 'publish = {path = "model.zarr", interval = 90}', "[publish] interval must be a number in (0, 1)"),
        (VALID + "model.discount = 2", "discount must be a number in"),
        (VALID + 'model.kind = "mixtures"', "Did you mean 'mixture'?"),
        (VALID + 'input.epoch = "fortnight"', "not understood"),
        (VALID + 'output.report = "a.csv"', "paths of their own"),
        (VALID + "[backtest]", "[output] store does not go with [backtest]"),
        (VALID + "draws", "not valid TOML"),
        ('input.paths = "a.csv"', "needs a store"),
        ('output.store = "run.zarr"', "needs paths"),
        ('input.paths = "a.csv"\ncompare.a.drfit = false', "in [compare.a]. Did you mean 'drift'?"),
    ],
)
def test_mistakes_are_named_before_anything_is_written(tmp_path, capsys, text, message):
    (tmp_path / "flow.toml").write_text(text)
    assert main(["run", str(tmp_path / "flow.toml")]) == 2
    assert message in capsys.readouterr().err
    assert [path.name for path in tmp_path.iterdir()] == ["flow.toml"]


@pytest.mark.parametrize("path", sorted(ROOT.glob("workflows/*.toml")), ids=lambda path: path.stem)
def test_shipped_workflows_run(path, tmp_path):
    """On a small stand-in for the speeches, with short plans."""
    text = re.sub(r"(?m)^(warmup|draws|thin|topics|initial_epochs) = \d+", r"\1 = 3", path.read_text())
    flow = tmp_path / path.name
    flow.write_text(
        re.sub(r"(?m)^chains = .*", "", text).replace('"10y"', '"year"').replace("[fit]", "[fit]\nchains = 2")
    )
    summary = load(flow).outputs["summary"]
    summary.parent.mkdir(parents=True)
    five_years().assign(president="A", party="B").to_parquet(summary.with_name("sotu.parquet"))
    assert dnrm.run_workflow(flow) is not None
    assert all(output.exists() for output in load(flow).outputs.values())


def test_the_cron_job_holds_a_valid_workflow(tmp_path):
    objects = {each["kind"]: each for each in yaml.safe_load_all((ROOT / "deploy/kubernetes/cronjob.yaml").read_text())}
    (container,) = objects["CronJob"]["spec"]["jobTemplate"]["spec"]["template"]["spec"]["containers"]
    command = Path(container["command"][-1])
    (tmp_path / command.name).write_text(objects["ConfigMap"]["data"][command.name])
    mounts = {mount["name"]: mount["mountPath"] for mount in container["volumeMounts"]}
    assert str(command.parent) == mounts["workflow"]
    assert Path(load(tmp_path / command.name).store).is_relative_to(mounts["data"])


@pytest.mark.skipif(not shutil.which("systemd-analyze"), reason="needs systemd")
def test_systemd_accepts_the_units(tmp_path):
    for unit in ROOT.glob("deploy/systemd/*"):
        text = unit.read_text().replace("ExecStart=dnrm", f"ExecStart={shutil.which('true')}")
        (tmp_path / unit.name).write_text(text)
    units = [tmp_path / f"dnrm@news.{kind}" for kind in ("service", "timer")]
    result = subprocess.run(["systemd-analyze", "verify", *units], capture_output=True, text=True)
    assert (result.returncode, [line for line in result.stderr.splitlines() if "dnrm" in line]) == (0, [])
