"""Write a run's report: one HTML file that works offline."""

import argparse

import dnrm
from dnrm.cli.flags import add_no_text_flag, add_overwrite_flag


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("store", metavar="STORE")
    parser.add_argument("-o", "--output", default="report.html", metavar="FILE", help="default: report.html")
    parser.add_argument("--title", metavar="TEXT", help="the page's heading")
    add_no_text_flag(parser)
    parser.add_argument("--texts", nargs="+", metavar="INPUT", help="the fitted files, so that passages are whole")
    add_overwrite_flag(parser)


def run(args: argparse.Namespace) -> None:
    options = {name: getattr(args, name) for name in ("title", "text", "texts", "overwrite")}
    print(dnrm.open(args.store).report(args.output, **options))
