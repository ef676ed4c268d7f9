"""Reaching a Dask cluster, and refusing one that would run other code than the driver."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any

from dnrm.errors import InputError, redacted

if TYPE_CHECKING:
    from distributed import Client, Future

Code = tuple[str, str]  # the version, and a hash of the source files


@contextmanager
def execution(
    *,
    workers: int | None = None,
    progress: bool | None = None,
    scheduler: str | None = None,
    tls_ca_file: str | None = None,
    tls_cert: str | None = None,
    tls_key: str | None = None,
) -> Iterator[dict[str, Any]]:
    """The keywords `workers`, `client` and `progress` of `fit`, with the client open meanwhile."""
    options = {"workers": workers, "progress": progress}
    tls = {"tls_ca_file": tls_ca_file, "tls_client_cert": tls_cert, "tls_client_key": tls_key}
    tls = {name: path for name, path in tls.items() if path is not None}
    if tls and not (scheduler or "").startswith("tls://"):
        raise InputError("--tls-ca-file, --tls-cert and --tls-key go with --scheduler tls://HOST:PORT.")
    if scheduler is None:
        yield options
        return
    from distributed import Client, Security
    from distributed.comm import CommClosedError

    try:
        client = Client(scheduler, security=Security(**tls), set_as_default=False)
    except (OSError, ValueError, RuntimeError, TypeError) as error:
        needs_tls = scheduler.startswith("tls://") and len(tls) < 2
        hint = " Give --tls-ca-file, --tls-cert and --tls-key." if needs_tls else ""
        address = scheduler if "://" in scheduler else f"tcp://{scheduler}"
        message = redacted(f"Cannot reach a Dask scheduler at {address}: {error}{hint}")
        # Silence may pass. A missing or refused certificate, which has an OSError of its own kind, does not.
        is_silent = type(error) in (OSError, TimeoutError, CommClosedError)
        raise (ConnectionError if is_silent else InputError)(message) from None
    with client:
        yield options | {"client": client}


def ask_for_worker(client: "Client") -> "Future":
    """An adaptive cluster starts a worker only for a task that waits, and keeps it while the result is held."""
    return client.submit(bytes, 1, pure=False)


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
