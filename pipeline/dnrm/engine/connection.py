"""Where to sample, as the command line and workflow files say it: a number of threads, or a scheduler's address."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from dnrm.errors import InputError, redacted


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
