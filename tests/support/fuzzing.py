"""Feed the readers damaged files. Each must give a result or an InputError, in little time and memory.

    PYTHONPATH=tests python -m support.fuzzing delimited --seconds 600

A case follows from its target and its number alone, so ``--start NUMBER --cases 1`` repeats a failure.
"""

import argparse
import bz2
import functools
import gzip
import itertools
import json
import lzma
import random
import signal
import sys
import time
import traceback
import warnings
from unittest import mock

import fsspec
import pandas as pd
import pyarrow as pa

import dnrm
from dnrm.data.files import input_file, text
from dnrm.data.formats import delimited
from support import samples

MEMORY_BYTES, CASE_SECONDS = 4 * 2**30, 5
FRAME = pd.DataFrame(samples.WORKS, columns=["year", "title", "text"]).assign(id=[7, 8, 9], size=[1.5, 2.25, -3e4])
DATES = [
    "2021-03-04T12:00:00.5+01:00", "13/01/2021 3:04 PM", "Tue, 16 Nov 2021 08:12:31 EST", "3-5 May 2016", "2021Q3",
    "1er août 1640", "2021年3月4日", "1614816000", "44259", "20210304", "c. 1850", "2011-12", "May 3 - June 2, 2016",
]  # fmt: skip
PROSE = "RT @who: WHO’s “US-China” talks &amp; <b>naïve</b> e.g. bit.ly/x a@b.example "
PROSE += "l'état 我们 #flu 2.5\n\nSO DO IT.\nEnd"
SCRAPS = [
    *(bytes([byte]) for byte in b'\n\n\r\t ,,;|""\\\'{}[]:@%#-/.=<>&\0\x1a\x1b\x1f\xff\xc3'),
    *(
        scrap.encode()
        for scrap in ("\ufeff", "\u2029", "\u0301", "²", "٣", "İ", '""', "text", "date", "null", "\\ud800")
    ),
    *(b"0", b"-1", b"1e999", b"nan", b"9" * 19, b"9" * 5000, b"1048576", b"XFD", b"Total", b"sep=;\n", b"[" * 2000),
]


@functools.cache
def seeds(target):
    """Sound files, by name. An archive is a dictionary of its members."""
    records = FRAME.to_dict("records")
    if target == "delimited":
        files = {f"{n}.csv": FRAME.to_csv(sep=mark, index=n % 2, quoting=n % 3) for n, mark in enumerate(",;\t| ,")}
        files["title.txt"] = "Report\n\n" + FRAME.assign(text='a "b",\nc d').to_csv(index=False) + "Total,,,,1\n"
        files["wide.csv"] = FRAME.to_csv().encode("utf-16")
        return files | {"numbers.csv": "year,size\n2001,1.5\n2002,3\n", "commas.csv": "a;b\n1,5;1.200,0\n2;3\n"}
    if target == "json":
        files = {f"{way}.json": FRAME.to_json(orient=way) for way in ("records", "split", "index", "columns", "values")}
        nested = [record | {"user": {"name": "x", "tags": [{"a": 1}]}, "tokens": ["a", "b"]} for record in records]
        return files | {"a.jsonl": "\n".join(map(json.dumps, nested)), "api.json": json.dumps({"items": nested})}
    if target == "exports":
        return {name: samples.export(name) for name in samples.REFERENCES | samples.NEWS}
    if target == "counts":
        entries = "1 1 2\n2 3 1\n3 2 4\n"
        banner = "%%MatrixMarket matrix coordinate real general\n% note\n"
        return {"docword.a.txt": "3\n3\n3\n" + entries, "a.mm": f"{banner}3 3 3\n{entries}", "a.ldac": "2 0:1 2:3\n0\n"}
    if target == "text":
        return {"2020-01-05.txt": PROSE} | {f"{n}.dates": "\n".join([date] * 3) for n, date in enumerate(DATES)}
    table, rows = FRAME.to_csv().encode(), [["year", "text"], [2019, "tax cut"], [2020, "trade war"]]
    cells = {f"{column}{n}": cell for n, row in enumerate(rows, 1) for column, cell in zip("AB", row, strict=True)}
    return {
        "a.xlsx": samples.xlsx_members(cells),
        "far.xlsx": samples.xlsx_members(cells | {"Z1048576": 1}),
        "a.ods": samples.ods_members(rows),
        "a.zip": {"a.csv": table, "b/a.csv": table},
        "one.zip": {"a.csv": table},
        "a.parquet": FRAME.to_parquet(),
        "a.csv.gz": gzip.compress(table, mtime=0),
        "a.csv.bz2": bz2.compress(table),
        "a.csv.xz": lzma.compress(table, preset=0),
        "a.csv.zst": pa.compress(table, "zstd", asbytes=True),
    }


TARGETS = ("delimited", "json", "exports", "counts", "text", "packed")
OPTIONS = [
    {}, {}, {"text": "text", "time": "year"}, {"time": "none"}, {"id": "id", "metadata": ["title"]}, {"epoch": "year"},
    {"paragraphs": True}, {"phrases": True, "language": "fr"}, {"input_format": "lines"}, {"encoding": "cp1251"},
]  # fmt: skip


def damaged(data, rng):
    if isinstance(data, dict):
        name = rng.choice([name for name in data if "sheet" in name or "content." in name or name.endswith(".csv")])
        return (
            samples.zipped(data | {name: damaged(data[name], rng)})
            if rng.random() < 0.7
            else damaged(samples.zipped(data), rng)
        )
    data = bytearray(data.encode() if isinstance(data, str) else data)
    for _ in range(rng.choice([1, 1, 2, 3, 8])):
        at, other = rng.randint(0, len(data)), rng.randint(0, len(data))
        piece = data[other : other + rng.choice([1, 4, 30])]
        inserted = rng.choice([b"", rng.choice(SCRAPS), rng.choice(SCRAPS), piece, piece * 60, rng.randbytes(1)])
        data[at : at + rng.choice([0, 0, 0, len(inserted), len(inserted), 1, 9, 10**6])] = inserted
    return bytes(data)


def run_case(target, number):
    """Whether the case gave a result. Any error but InputError is passed on."""
    rng = random.Random(f"{target} {number}")
    name, seed = rng.choice(list(seeds(target).items()))
    data, url, block = damaged(seed, rng), f"memory://fuzzing/{name}", rng.choice([2**20, 2**20, 64])
    fsspec.filesystem("memory").pipe(url, data)
    with (
        warnings.catch_warnings(action="error"),
        mock.patch.object(input_file, "BLOCK_BYTES", block),
        mock.patch.object(text, "WINDOW_CHARACTERS", block),
        mock.patch.object(delimited, "BATCH_BYTES", 10 * block),
    ):
        warnings.simplefilter("ignore", dnrm.DataWarning)
        try:
            if name.endswith(".dates"):
                times = data.decode(errors="replace").split("\n")
                dnrm.Corpus.from_tokens([["a"]] * len(times), times, epoch=rng.choice(["auto", "year", "day"]))
            elif target in ("delimited", "json", "packed") and rng.random() < 0.3:
                dnrm.read_observations(url, columns=rng.choice([None, "size"]))
            else:
                corpus = dnrm.read_corpus(url, **rng.choice(OPTIONS if target != "counts" else OPTIONS[:4]))
                assert corpus.n_tokens == corpus.offsets[-1] > 0 and corpus.n_documents == len(corpus.documents)
        except dnrm.InputError:
            return False
        finally:
            fsspec.filesystem("memory").rm(url)
    return True


class TooSlow(BaseException):
    pass


def _too_slow(*_):
    raise TooSlow


def main():
    import resource

    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("target", choices=TARGETS)
    parser.add_argument("--seconds", type=float, default=600)
    parser.add_argument("--start", type=int, default=0)
    parser.add_argument("--cases", type=int)
    args = parser.parse_args()
    resource.setrlimit(resource.RLIMIT_DATA, (MEMORY_BYTES, MEMORY_BYTES))
    signal.signal(signal.SIGPROF, _too_slow)
    deadline, outcomes, failures = time.monotonic() + args.seconds, [], set()
    for number in itertools.islice(itertools.count(args.start), args.cases):
        if time.monotonic() > deadline:
            break
        signal.setitimer(signal.ITIMER_PROF, CASE_SECONDS)
        try:
            outcomes.append(run_case(args.target, number))
        except (Exception, TooSlow) as error:
            frames = [frame for frame in traceback.extract_tb(error.__traceback__) if "dnrm" in frame.filename][-1:]
            place = [f"{frame.filename}:{frame.lineno}" for frame in frames]
            if (key := (type(error), *place)) not in failures:
                print(f"case {number}: {error!r:.200} {place}", flush=True)
            failures.add(key)
    signal.setitimer(signal.ITIMER_PROF, 0)
    usage = resource.getrusage(resource.RUSAGE_SELF)
    print(
        f"{args.target}: {sum(outcomes):,} read, {outcomes.count(False):,} refused, {len(failures)} kinds of failure; "
        f"{time.process_time():.0f} CPU seconds, peak {usage.ru_maxrss / 1e6:.2f} GB"
    )
    sys.exit(bool(failures))


if __name__ == "__main__":
    main()
