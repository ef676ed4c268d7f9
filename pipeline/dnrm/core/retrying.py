"""Outlasting a server's passing failures."""

from collections.abc import Callable, Iterator
from typing import TypeVar

import tenacity

from dnrm.errors import redacted

_Result = TypeVar("_Result")

FIRST_PAUSE_SECONDS = 0.25  # each further one is twice as long
_LONGEST_PAUSE_SECONDS = 8.0
# Each storage library has its own classes for a broken connection, and none of them need be installed.
_BROKEN = {
    *("ConnectionError", "TimeoutError", "IncompleteRead"),  # Python, and botocore or requests under the same names
    *("ClientConnectionError", "ClientPayloadError"),  # aiohttp
    *("HTTPClientError", "IncompleteReadError", "ResponseParserError"),  # botocore
    *("ServiceRequestError", "ServiceResponseError"),  # Azure
}


def retried(request: Callable[[], _Result], what: str, seconds: float) -> _Result:
    """Repeat a request for about so long while its failures may pass, then raise ConnectionError.

    `what` completes "Cannot ...", and any other error is raised at once.
    """
    attempts = tenacity.Retrying(
        retry=tenacity.retry_if_exception(may_pass),
        wait=tenacity.wait_exponential(FIRST_PAUSE_SECONDS, max=_LONGEST_PAUSE_SECONDS),
        stop=tenacity.stop_before_delay(seconds),
        reraise=True,
    )
    try:
        return attempts(request)
    except Exception as error:
        if not may_pass(error):
            raise
        cause = error.__cause__ or error if isinstance(error, FileNotFoundError) else error
        reason = str(cause).rstrip(".") or type(cause).__name__
        message = f"Cannot {what}, because the server does not serve it now ({reason})"
        raise ConnectionError(redacted(message)) from None  # a library's own error quotes the whole URL


def may_pass(error: BaseException) -> bool:
    """Whether a server was busy or out of reach, rather than refusing."""
    is_broken = any(kind.__name__ in _BROKEN for cause in _causes(error) for kind in type(cause).__mro__)
    status = http_status(error) or 0  # aiohttp gives a transfer that was cut short the status 400
    return is_broken or status in (408, 429) or (status >= 500 and status != 501)


def http_status(error: BaseException) -> int | None:
    """The status of the response that led to an error, if there was one."""
    for cause in _causes(error):
        response = getattr(cause, "response", None)
        names = ["status"] if hasattr(cause, "status") else ["status_code", "code"]  # aiohttp warns of its `code`
        found = [getattr(cause, name, None) for name in names]
        if isinstance(response, dict):  # botocore's
            found.append(response.get("ResponseMetadata", {}).get("HTTPStatusCode"))
        for status in found:
            if isinstance(status, int) and 400 <= status < 600:
                return status
    return None


def _causes(error: BaseException | None) -> Iterator[BaseException]:
    while error is not None:
        yield error
        error = error.__cause__
