"""Finds the examples on a page of the manual and runs them. docs/architecture.md lists the markers."""

import doctest
import re
import shlex
import tomllib
from pathlib import Path
from typing import NamedTuple

from markdown_it import MarkdownIt

from dnrm import cli

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]

_MARKER = re.compile(r"<!-- (not run: .+|needs \w+|file: \S+|given: \S+) -->")


class Example(NamedTuple):
    page: Path
    line: int  # of the page, before the first line of code
    language: str
    code: str
    markers: dict[str, str]


def find_examples(page):
    """Every block of code, with the markers since the one before. An indented block is shell."""
    examples, markers = [], {}
    for token in MarkdownIt().parse(page.read_text("utf-8")):
        if token.type == "html_block":
            for comment in token.content.strip().splitlines():
                match = _MARKER.fullmatch(comment)
                assert match, f"{page.name} has the unknown marker {comment}"
                name, value = re.fullmatch(r"(not run|\w+):? ?(.*)", match[1]).groups()
                markers[name] = value
        elif token.type in ("fence", "code_block"):
            is_fenced = token.type == "fence"
            language = token.info if is_fenced else "sh"
            if language != "text":
                examples.append(Example(page, token.map[0] + is_fenced, language, token.content, markers))
                markers = {}
    return examples


class Reader:
    """Follows a page from top to bottom, in the current folder and with one Python session."""

    def __init__(self, provide):
        self._provide = provide
        self.names = {"__name__": "__main__"}

    def follow(self, example):
        runners = {"python": self._python, "pycon": self._pycon, "sh": self._shell, "toml": self._toml}
        assert example.language in runners, f"{example.page.name}:{example.line}: name the language, or call it text"
        if "given" in example.markers:
            self.names |= self._provide(example.markers["given"])
        runners[example.language](example, "not run" not in example.markers)

    def _python(self, example, runs):
        code = compile("\n" * example.line + example.code, str(example.page), "exec")  # tracebacks show the page
        if runs:
            exec(code, self.names)

    def _pycon(self, example, runs):
        test = doctest.DocTestParser().get_doctest(example.code, {}, example.page.name, str(example.page), example.line)
        test.globs, report = self.names, []
        assert test.examples, f"{example.page.name}:{example.line} has no prompt"
        if runs:
            doctest.DocTestRunner(verbose=False).run(test, out=report.append, clear_globs=False)
        assert not report, "".join(report)

    def _toml(self, example, runs):
        tomllib.loads(example.code)
        if runs:
            Path(example.markers["file"]).write_text(example.code, "utf-8")

    def _shell(self, example, runs):
        for line in example.code.replace("\\\n", " ").splitlines():
            match shlex.split(line, comments=True):
                case ["dnrm", *arguments] if runs:
                    assert cli.main(arguments) == 0, f"{example.page.name}: {line}"
                case ["dnrm", *arguments]:
                    cli._parser().parse_args([word for word in arguments if not word.startswith("$")])
                case ["pip", "install", target]:  # the tests run in such an install, so only the extras can be wrong
                    known = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["optional-dependencies"]
                    assert set(re.findall(r"\w+", target.partition("[")[2])) <= known.keys(), line
                case ["make", target]:
                    assert f"\n{target}:" in (ROOT / "Makefile").read_text(), line
                case [program, *_]:
                    assert not runs, f"{example.page.name}: {program} cannot run here, so mark the block as not run"
