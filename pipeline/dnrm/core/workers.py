"""Refusing a cluster that would run other code than the driver."""

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

from dnrm.errors import InputError

# Getting a cluster to start its first worker.

if TYPE_CHECKING:
    from distributed import Client, Future


def ask_for_worker(client: "Client") -> "Future":
    """An adaptive cluster starts a worker only for a task that waits, and keeps it while the result is held."""
    return client.submit(bytes, 1, pure=False)


Code = tuple[str, str]  # the version, and a hash of the source files


def check_versions(client: Any) -> None:
    """The scheduler decodes graphs, so it needs dnrm as the workers do."""
    if not hasattr(client, "scheduler_info"):
        raise InputError(f"client must be a distributed.Client, not {client!r}.")
    if client.status != "running" or client.asynchronous:
        raise InputError("client must be an open distributed.Client, and not an asynchronous one.")
    problems = {f"the worker {address}": problem for address, problem in mismatches(client, None).items()}
    if problem := _problem(client.run_on_scheduler(_code_reporter())):
        problems["the scheduler"] = problem
    if problems:
        where, problem = next(iter(problems.items()))
        others = f" ({len(problems) - 1} more differ too)" if len(problems) > 1 else ""
        raise InputError(f"Cannot use {where}: {problem}{others}. Install the same version everywhere, and restart.")


def mismatches(client: Any, workers: list[str] | None) -> dict[str, str]:
    """What is wrong with each of these workers, if anything."""
    found = client.run(_code_reporter(), workers=workers, on_error="ignore")
    return {address: problem for address, code in found.items() if (problem := _problem(code))}


def _problem(theirs: Code | None) -> str | None:
    ours = _code_reporter()()
    if ours is None or theirs is None:
        return "it lacks dnrm"
    if theirs[0] != ours[0]:
        return f"it has dnrm version {theirs[0]}, and this process has version {ours[0]}"
    if theirs[1] != ours[1]:
        return f"its dnrm {theirs[0]} has other code ({theirs[1]}) than this process's ({ours[1]})"
    return None


def _code_reporter() -> Callable[[], Code | None]:
    def code() -> Code | None:  # a nested function is sent as code, so it runs where dnrm is missing or older
        import hashlib
        import importlib
        from pathlib import Path

        try:
            packages = [importlib.import_module(name) for name in ("dnrm", "nrm_kernels")]
        except ImportError:
            return None
        known = vars(packages[0])
        if "_source_hash" not in known:  # kept, because a process goes on with what it loaded when the files change
            digest = hashlib.sha256()
            for root in (Path(package.__path__[0]) for package in packages):
                for name in sorted(path.relative_to(root).as_posix() for path in root.rglob("*.py")):
                    if "/." not in f"/{name}":  # not an editor's or a notebook's copy
                        digest.update(name.encode() + (root / name).read_bytes().replace(b"\r\n", b"\n"))
            known["_source_hash"] = digest.hexdigest()[:12]
        return known["__version__"], known["_source_hash"]

    return code
