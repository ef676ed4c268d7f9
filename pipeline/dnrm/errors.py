"""What dnrm raises and warns about when the cause lies with the input, and what makes a message safe to show."""

import re

# Control characters, line separators and the marks that reorder the rest of a line.
_UNPRINTABLE = re.compile("[\x00-\x1f\x7f-\x9f\u2028\u2029\u202a-\u202e\u2066-\u2069]")
# What follows a URL's scheme. People leave spaces and slashes unescaped, so each part may run up to the next URL.
_URL = re.compile(
    r"""
    (?: (?P<web>(?<=http)|(?<=https))://?  # pathlib makes one slash of the two
      | (?<!file)(?<!abfs)(?<!abfss)(?<!zip):// )  # these have an @ for other reasons
    (?: (?P<user> [^/?\#\s]* | [^/:@?\#\[\s]*:(?!:|\d+\b)(?:(?!://)[^@\n]){0,500} ) @ )?
    (?:(?!:/)[^?\#\n])*
    (?: [?\#] (?(web)|(?=[\w.-]+=))  # elsewhere, ? is a wildcard
        (?P<query> \S*? (?: [ ](?:(?!://).){0,500}&\S*? )? ) (?=[.,:;)'"]*(?:$|\s(?!(?:(?!://).){0,500}&))) )?
    """,
    re.VERBOSE | re.IGNORECASE,
)
_MASK = "***"
_SHORTEST_SECRET = 6  # shorter parts of a URL, such as the 2 of "?month=2", would match ordinary words


def redacted(text: str) -> str:
    """Mask the user, password, query and fragment of every URL in a text, even where they are quoted apart from it."""
    secrets: set[str] = set()
    for match in reversed(list(_URL.finditer(text))):
        for part in "query", "user":
            if match[part]:
                secrets |= {match[part], *re.split(r"[/:@#]|(?:^|&)[^&=]*=", match[part])}
                text = text[: match.start(part)] + _MASK + text[match.end(part) :]
    for secret in sorted(secrets, key=len, reverse=True):
        if len(secret) >= _SHORTEST_SECRET:
            text = re.sub(rf"(?<![\w/.]){re.escape(secret)}(?!\w)", _MASK, text)
    return text


def printable(text: str, keep: str = "\n\t") -> str:
    """Spell out the characters by which the input could steer a terminal, except for those to `keep`."""
    return _UNPRINTABLE.sub(lambda match: match[0] if match[0] in keep else ascii(match[0])[1:-1], text)


def printable_line(text: object) -> str:
    """For a cell of a table or an item of a list, which must not start another."""
    return printable(str(text), keep="")


class InputError(ValueError):
    """Data or options that cannot be used. The command line prints the message and exits with 2.

    Parameters
    ----------
    *args
        The message. The secrets of any URL in it are masked.

    Examples
    --------
    >>> import dnrm
    >>> print(dnrm.InputError("Cannot read https://example.org/news.csv?key=abcdef"))
    Cannot read https://example.org/news.csv?***
    """

    def __init__(self, *args: object) -> None:
        super().__init__(*(redacted(arg) if isinstance(arg, str) else arg for arg in args))

    def __str__(self) -> str:
        return printable(super().__str__())


class StoreError(InputError):
    """A store that is missing, damaged, foreign, in use or in the way.

    Parameters
    ----------
    *args
        The message, as for `InputError`.

    Examples
    --------
    >>> import dnrm
    >>> try:
    ...     run = dnrm.open("nothing.zarr")
    ... except dnrm.StoreError:
    ...     run = None
    """


class StoreBusy(StoreError):
    """Another process is writing to the store."""


class NewerStore(StoreError):
    """A store that holds something which only a later version of dnrm understands."""

    def __str__(self) -> str:
        return "{} was written by a newer version of dnrm: {}. Upgrade dnrm.".format(*self.args)


class EmptyInput(InputError):
    """A pattern, folder or table with nothing in it, which a scheduled run takes for "nothing new"."""


class DataWarning(UserWarning):
    """Part of the input was left out or read in a way that the user should know about."""
