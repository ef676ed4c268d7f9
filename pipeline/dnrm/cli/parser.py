"""Reading a command's words. A list may take spaces, so it must be told apart from the files that follow it."""

import argparse
import difflib
import glob
import os
import re
import sys
from collections.abc import Iterable
from typing import Any, NoReturn

from dnrm.errors import redacted

_LISTS = "A list takes spaces or commas. Put a name that holds a space in quotes."


def tell(message: str) -> None:
    print(f"dnrm: {redacted(message)}", file=sys.stderr)


class Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        super().error(redacted(message))


class CommandParser(Parser):
    def describe(self) -> None:
        """Write a usage of one line, once the arguments are added."""
        words = [
            {"+": "{}...", "*": "[{}...]"}.get(str(action.nargs), "{}").format(action.metavar)
            for action in self._positional_actions()
        ]
        flags = [action for action in self._actions if action.option_strings]
        words += [f"{action.option_strings[0]} {action.metavar}" for action in flags if action.required]
        self.usage = " ".join(["%(prog)s", *words, "[options]"])
        self.epilog = _LISTS if any(action.nargs == "+" for action in flags) else None

    def parse_known_args(self, args: Iterable[str] | None = None, namespace: Any = None) -> Any:
        """Left alone, argparse would answer an unknown flag with the usage of `dnrm`, and suggest nothing."""
        parsed, unknown = super().parse_known_args(self._positionals_last(list(args or ())), namespace)
        if unknown := [word for word in unknown if word != "--"]:
            near = difflib.get_close_matches(unknown[0].partition("=")[0], self._option_string_actions, n=1)
            self.error(f"unrecognized arguments: {' '.join(unknown)}" + (f". Did you mean {near[0]}?" if near else ""))
        return parsed, []

    def _positional_actions(self) -> list[argparse.Action]:
        return [action for action in self._actions if not action.option_strings]

    def _positionals_last(self, words: list[str]) -> list[str]:
        """Put the positional words after a "--", where no list can take them.

        A list has its first word. While the command still lacks its INPUT, it ends at the next that names a file.
        If the command is then short of a word that it needs, the last list gives up its last.
        """
        end = words.index("--") if "--" in words else len(words)
        slots = [action.nargs for action in self._positional_actions()]
        takes_inputs, needed = any(slots), len(slots) - slots.count("*")
        positional: list[int] = []
        spare, doubtful, nargs, taken = [], [], None, 0
        for place, word in enumerate(words[:end]):
            if word.startswith("-"):
                action = self._option_string_actions.get(word)
                nargs, taken = (1 if action.nargs is None else action.nargs) if action else None, 0
            elif nargs and not taken:
                taken = 1
            elif nargs == "+" and not (takes_inputs and len(positional) < len(slots) and _names_input(word)):
                spare.append(place)
            else:
                doubtful += [word] * (nargs == "+" and not re.search(r"[./\\*]", word))
                positional.append(place)
                nargs = None
        positional += range(end + 1, len(words))
        if (short := needed - len(positional)) > 0:
            positional += spare[-short:]
        elif doubtful and short:
            tell(f"Took {doubtful[0]!r} as the file or folder of that name. To list it, repeat the flag before it.")
        flags = [word for place, word in enumerate(words[:end]) if place not in positional]
        return [*flags, "--", *(words[place] for place in sorted(positional))] if positional else flags


def _names_input(word: str) -> bool:
    path = os.path.expanduser(word)  # noqa: PTH111
    return "://" in word or "*" in word or os.path.lexists(path) or any(glob.iglob(path))  # noqa: PTH207
