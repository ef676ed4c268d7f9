'''An option's one declaration, from which its keyword, check, flag, workflow key and help follow.

It is a typed name with a docstring, in a dataclass (a model) or a TypedDict (the keywords of functions):

    class WordOptions(TypedDict, total=False):
        min_length: Annotated[int, Option(2, within="[1, inf)")]
        """Leave out shorter words."""

The docstring's first sentence is the flag's help. Modules that declare options import nothing heavy, so that a
command can list its flags quickly.
'''

import ast
import inspect
import os
import re
import sys
import textwrap
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import KW_ONLY, dataclass, fields, is_dataclass, replace
from functools import cache, wraps
from itertools import pairwise
from types import NoneType, UnionType
from typing import Annotated, Any, Literal, TypeVar, Union, cast, get_args, get_origin

from dnrm.core.checks import did_you_mean, number_in, one_of, switch, whole_number

_Target = TypeVar("_Target", bound=Callable[..., Any])


@dataclass(frozen=True)
class Option:
    """What an option's type does not say.

    Attributes
    ----------
    default
        For a key of a TypedDict, which cannot have one of its own.
    within
        The range of a number, written like "[1, inf)".
    check
        In place of the check that follows from the type. It takes a name for messages and a value, and returns the
        value as it is kept or raises `InputError`.
    metavar
        What stands for the value in ``--help``.
    parse
        Reads one word of the command line, where the type does not say how.
    joined
        The flag takes a list as one word with commas, so that inputs may follow it.
    opposite
        A second name for the flag that turns a switch off, and its help.
    flag
        False for an option that cannot be written on a command line.
    hint
        The type, which `declared` fills in.
    """

    default: Any = None
    _: KW_ONLY
    within: str | None = None
    check: Callable[[str, Any], object] | None = None
    metavar: str | None = None
    parse: Callable[[str], object] | None = None
    joined: bool = False
    opposite: tuple[str, str] | None = None
    flag: bool = True
    hint: Any = Any

    @property
    def types(self) -> list[type]:
        """How it can be written outside Python: as bool, int, float, str, list or dict. A flag takes the first."""
        return list(dict.fromkeys(plain for each in _alternatives(self.hint) for plain in _plain_types(each)))

    @property
    def choices(self) -> list[str]:
        """The words that its type names, such as "auto"."""
        literals = [each for each in _alternatives(self.hint) if get_origin(each) is Literal]
        return [word for each in literals for word in get_args(each) if isinstance(word, str)]

    @property
    def is_file(self) -> bool:
        return any(get_origin(each) is os.PathLike for each in _alternatives(self.hint))

    def checked(self, name: str, value: object) -> Any:
        """The value as it is kept. Text, lists and files are checked by the code that reads them."""
        if value is None and NoneType in _alternatives(self.hint):
            return None
        if self.check:
            return self.check(name, value)
        if self.within:
            return value if isinstance(value, str) and value in self.choices else self._number(name, value, self.within)
        if self.types == [bool]:
            return switch(name, value)
        return one_of(name, value, self.choices) if self.choices else value

    def _number(self, name: str, value: object, within: str) -> float:
        name += "".join(f', unless it is "{word}",' for word in self.choices)
        if float in self.types:
            return number_in(name, value, within)
        least, most = within[1:-1].split(", ")
        return whole_number(name, value, int(least), None if most == "inf" else int(most))


def _alternatives(hint: Any) -> tuple[Any, ...]:
    return get_args(hint) if get_origin(hint) in (Union, UnionType) else (hint,)


def _plain_types(hint: Any) -> list[type]:
    kind = get_origin(hint) or hint
    if kind is Literal:
        return [type(value) for value in get_args(hint)]
    if kind in (object, Any):
        return [str, bool, float]
    if kind in (bool, int, float, str):
        return [kind]
    plain: dict[type, type] = {os.PathLike: str, Mapping: dict, Iterable: list}
    return [plain[base] for base in plain if isinstance(kind, type) and issubclass(kind, base)][:1]


def declared(kind: type) -> dict[str, Option]:
    """The options of a dataclass or TypedDict, by name."""
    if is_dataclass(kind):
        return {field.name: replace(_option(field.type), default=field.default) for field in fields(kind)}
    return {name: _option(hint) for name, hint in kind.__annotations__.items()}


def defaults(kind: type) -> dict[str, Any]:
    return {name: option.default for name, option in declared(kind).items()}


def _option(annotation: Any) -> Option:
    hint, option = get_args(annotation) if get_origin(annotation) is Annotated else (annotation, Option())
    return replace(option, hint=hint)


def descriptions(kind: type) -> dict[str, str]:
    """The docstring of each of a class's options. Python drops them, so they are read from the source."""
    module = sys.modules[kind.__module__]
    definition = _classes(module.__name__)[kind.__name__]
    bases = [getattr(module, ast.unparse(base)) for base in definition.bases]
    inherited = {name: text for base in bases if isinstance(base, type) for name, text in descriptions(base).items()}
    return inherited | dict(_docstrings(definition))


@cache
def _classes(module: str) -> dict[str, ast.ClassDef]:
    tree = ast.parse(inspect.getsource(sys.modules[module]))
    return {node.name: node for node in tree.body if isinstance(node, ast.ClassDef)}


def _docstrings(definition: ast.ClassDef) -> Iterator[tuple[str, str]]:
    for statements in pairwise(definition.body):
        match statements:
            case ast.AnnAssign(target=ast.Name(name)), ast.Expr(ast.Constant(str(text))):
                yield name, inspect.cleandoc(text)


def takes(*kinds: type) -> Callable[[_Target], _Target]:
    """Make these options the keywords of a function or constructor that ends with ``**options: Unpack[...]``.

    It is given each of them, checked or by default. Its signature lists them, and so does its docstring, in place of
    the entry for ``**options``. If the `Unpack` has further keys, other keywords are passed on as they come.
    """
    options = {name: option for kind in kinds for name, option in declared(kind).items()}

    def decorate(target: Any) -> Any:
        function = vars(target)["__init__"] if isinstance(target, type) else target
        signature = inspect.signature(function)
        *named, rest = signature.parameters.values()
        passes_on = bool(declared(get_args(rest.annotation)[0]).keys() - options.keys())

        @wraps(function)
        def checking(*arguments: Any, **given: Any) -> Any:
            known = [*(parameter.name for parameter in named), *options]
            if not passes_on and (unknown := [name for name in given if name not in known]):
                hint = did_you_mean(unknown[0], known)
                raise TypeError(f"{target.__qualname__}() got an unexpected keyword argument {unknown[0]!r}.{hint}")
            values = {name: option.checked(name, given.get(name, option.default)) for name, option in options.items()}
            return function(*arguments, **given | values)

        keywords = [
            inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=option.default, annotation=option.hint)
            for name, option in options.items()
        ]
        cast(Any, checking).__signature__ = signature.replace(parameters=[*named, *keywords, *[rest] * passes_on])
        docstring = _with_entries(inspect.getdoc(target) or "", _entries(*kinds), passes_on)
        if target is function:
            checking.__doc__ = docstring
            return checking
        target.__doc__, cast(Any, target).__init__ = docstring, checking
        return target

    return decorate


def documented(kind: _Target) -> _Target:
    """List a dataclass's options in its docstring, and show their plain types in its signature."""
    own: Any = kind
    summary, heading, examples = (inspect.getdoc(kind) or "").partition("Examples\n")
    own.__doc__ = f"{summary}Parameters\n----------\n{_entries(own)}\n{heading}{examples}"
    own.__init__.__annotations__ |= {name: option.hint for name, option in declared(own).items()}
    return kind


def _with_entries(docstring: str, entries: str, keeps_rest: bool) -> str:
    return re.sub(r"(?m)^\*\*options\n( .*\n)+", lambda rest: entries + rest[0] * keeps_rest, docstring)


def _entries(*kinds: type) -> str:
    texts = {name: text for kind in kinds for name, text in descriptions(kind).items()}
    return "".join(f"{name}\n{textwrap.indent(text, '    ')}\n" for name, text in texts.items())
