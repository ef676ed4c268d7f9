"""The files under deploy/, as far as they can be tried without their platforms."""

import os
import subprocess
import sys
from pathlib import Path

import pytest
import yaml

import dnrm
from support import runs
from support.web import host  # noqa: F401

DEPLOY = Path(__file__).parents[2] / "deploy"
# Stand-ins for Slurm's commands. A job is a process, and the first ones end at once, as on a broken node.
SLURM = {
    "sbatch": """echo >> submitted
if [ "$(wc -l < submitted)" -le "$BROKEN_JOBS" ]; then true & else sh -c "$(cat "$1") --no-nanny" > job.log 2>&1 &
echo $! >> queue; fi
echo "Submitted batch job $!"
""",
    "squeue": 'touch queue; case "$*" in *--all*) cat queue;; esac',  # as for a hidden partition
    "scancel": 'grep -qx "$1" queue && kill "$1"',
}


def test_workers_know_their_containers_memory_limit():
    worker = yaml.safe_load((DEPLOY / "docker/compose.yaml").read_text())["services"]["worker"]
    assert f"--memory-limit={worker['mem_limit']}" in worker["command"]
    (container,) = yaml.safe_load((DEPLOY / "kubernetes/cluster.yaml").read_text())["spec"]["worker"]["spec"][
        "containers"
    ]
    (variable,) = (each for each in container["env"] if f"--memory-limit=$({each['name']})" in container["args"])
    assert variable["valueFrom"]["resourceFieldRef"] == {
        "containerName": container["name"],
        "resource": "limits.memory",
    }


def test_the_schedulers_probe_leaves_its_tls_port_alone():
    cluster = yaml.safe_load((DEPLOY / "kubernetes/cluster.yaml").read_text())
    (container,) = cluster["spec"]["scheduler"]["spec"]["containers"]
    assert f"--scheduler-file={container['readinessProbe']['exec']['command'][-1]}" in container["args"]


@pytest.mark.skipif(sys.platform == "win32", reason="runs a shell script")
@pytest.mark.parametrize(
    ("state", "status", "command"), [("begun", 0, "resume"), ("missing", 0, "fit"), ("out", 1, "")]
)
def test_the_kubernetes_driver_takes_no_outage_for_a_missing_store(store, host, tmp_path, state, status, command):  # noqa: F811
    job = yaml.safe_load((DEPLOY / "kubernetes/fit.yaml").read_text())["spec"]
    assert {"action": "FailJob", "onExitCodes": {"operator": "In", "values": [2]}} in job["podFailurePolicy"]["rules"]
    (container,) = job["template"]["spec"]["containers"]
    impatient = "import dnrm.store.remote as remote; remote.READER_SECONDS = 0; exec(open(0).read())"
    for name, script in {"dnrm": "printf $1", "python": f'exec "{sys.executable}" -c "{impatient}" "$2"'}.items():
        (tmp_path / name).write_text(f"#!/bin/sh\n{script}")
        (tmp_path / name).chmod(0o755)
    if state == "begun":
        runs.stopped(store, 1)
    host.failures += [503] * 10 * (state == "out")
    environment = os.environ | {"PATH": f"{tmp_path}:{os.environ['PATH']}", "STORE": f"{host.url}/{store.name}"}
    result = subprocess.run(container["command"] + container["args"], env=environment, capture_output=True, text=True)
    assert (result.returncode, result.stdout) == (status, command), result.stderr


def test_the_compose_cluster_listens_on_loopback_alone():
    services = yaml.safe_load((DEPLOY / "docker/compose.yaml").read_text())["services"]
    assert not any("ports" in service for service in services.values())
    assert {services[name]["network_mode"] for name in ("scheduler", "worker", "dnrm")} == {"service:network"}
    for command in (services[name]["command"] for name in ("scheduler", "worker")):
        assert "--host=127.0.0.1" in command
        assert any(word.startswith("--dashboard-address=127.0.0.1:") for word in command)


@pytest.mark.skipif(sys.platform != "linux", reason="names the loopback interface")
@pytest.mark.parametrize("broken_jobs", [2, 3])
def test_slurm_jobs_that_never_connect_are_replaced_a_few_times(store, tmp_path, broken_jobs):
    pytest.importorskip("dask_jobqueue")
    for name, script in SLURM.items():
        (tmp_path / name).write_text(f"#!/bin/sh\n{script}")
        (tmp_path / name).chmod(0o755)
    runs.stopped(store, 5)
    environment = os.environ | {"PATH": f"{tmp_path}:{os.environ['PATH']}", "BROKEN_JOBS": str(broken_jobs)}
    options = ["--jobs", "1", "--interface", "lo", "--poll", "0.3"]
    command = [sys.executable, DEPLOY / "slurm/run.py", *options, "--", "resume", store]
    result = subprocess.run(command, cwd=tmp_path, env=environment, capture_output=True, text=True, timeout=300)
    assert (tmp_path / "submitted").read_text().count("\n") == 3, result.stderr
    if broken_jobs == 2:
        assert result.returncode == 0, result.stderr
        runs.assert_same(dnrm.open(store), runs.undisturbed())
    else:
        assert result.returncode == 1
        assert "3 jobs in a row ended before their worker connected" in result.stderr
        assert "Traceback" not in result.stderr
