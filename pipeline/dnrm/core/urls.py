"""The file system behind a URL, and a name for the URL that may be stored."""

import hashlib
import re
from typing import Any
from urllib.parse import parse_qsl

import fsspec

from dnrm.errors import redacted

# Parameters that grant access rather than select data: the usual names, and those of S3, GCS, CloudFront and Azure.
# Nothing is kept secret by this list. It only lets a name stay the same when a signature is renewed.
_CREDENTIAL = re.compile(
    r"token|signature|secret|passw|credential|key$|^x-(amz|goog)-"
    r"|^(auth|expires|jwt|key-pair-id|policy|sig|s[eprtv]|sk[estv]|spr)$",
    re.IGNORECASE,
)
_LETTERS = str.maketrans("0123456789", "ghijklmnop")  # digits in a name could be taken for a date


def filesystem_at(
    url: str, by_protocol: dict[str, dict[str, Any]] | None = None, **options: Any
) -> tuple[fsspec.AbstractFileSystem, str]:
    """The file system and path of a URL, which may be chained. `options` are for its first link."""
    settings = dict(by_protocol or {})
    protocols = {link.partition("://")[0] for link in url.split("::") if "://" in link}
    for protocol in protocols & {"http", "https"}:
        import aiohttp

        # A large file may take any time, but a server that falls silent is asked again. `trust_env` heeds HTTP_PROXY.
        session = {"timeout": aiohttp.ClientTimeout(sock_connect=30, sock_read=120), "trust_env": True}
        own = fsspec.config.conf.get(protocol, {}).get("client_kwargs", {})
        settings[protocol] = settings.get(protocol, {}) | {"client_kwargs": session | own}
    return fsspec.url_to_fs(url, **options, **{name: settings[name] for name in protocols & settings.keys()})


def is_web(path: str) -> bool:
    return path.startswith(("http://", "https://"))


def bare(place: str) -> str:
    """A path as it is, and a URL without its user, password, query and fragment."""
    if "://" not in place:
        return place
    return re.sub(r"(?<=://)[^/?#]*@|" + ("[?#].*" if is_web(place) else r"[?#][\w.-]+=.*"), "", place)


def stable_name(place: str) -> str:
    """Like `bare`, with a folder that is named after a hash of whatever in the query selects the data."""
    query = parse_qsl(place.partition("#")[0].partition("?")[2], keep_blank_values=True)
    selecting = sorted(pair for pair in query if not _CREDENTIAL.search(pair[0]))
    if bare(place) == place or not selecting:
        return bare(place)
    folder, slash, name = bare(place).rpartition("/")
    tag = hashlib.sha256(ascii(selecting).encode()).hexdigest()[:10].translate(_LETTERS)
    return f"{folder}{slash}query-{tag}/{name}"


def without_secrets(value: Any) -> Any:
    """JSON values in a form that may be stored, and compared with those of another day."""
    if isinstance(value, dict):
        return {name: without_secrets(each) for name, each in value.items()}
    if isinstance(value, list):
        return [without_secrets(each) for each in value]
    if isinstance(value, str):
        return stable_name(value) if re.match(r"[\w:]+://", value) else redacted(value)
    return value
