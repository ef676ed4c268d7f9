"""A corpus whose history is known, with awkward text among its words, ids and metadata."""

import numpy as np

import dnrm

MARKUP = "</script><img src=x onerror=alert(1)>"
FORMULA = "=1+1"
ESCAPE = "\x1b[2Jwipe"
YEARS = range(2000, 2008)

SHIPS = ["sail", "mast", "port", "crew", "wind", "tide"]  # used until 2003
CODE = [MARKUP, "数据", "данные", "بيانات", "$x_{", "_private"]  # used from 2004
FARMS = [FORMULA, "farm", "corn", "soil", "seed", ESCAPE]  # always used, with "horse" and later "tractor"


def planted_corpus():
    rng = np.random.default_rng(0)
    documents, times, parties = [], [], []
    for year in YEARS:
        for number in range(30):
            party = "Rural" if number % 2 else "Urban"
            n_farming = rng.binomial(20, rng.beta(*((1.6, 0.4) if party == "Rural" else (0.4, 1.2))))
            farming, other = ([*FARMS, "horse"], SHIPS) if year < 2004 else ([*FARMS, "tractor"], CODE)
            documents.append(_some(rng, farming, n_farming) + _some(rng, other, 20 - n_farming))
            times.append(f"{year}-03-01")
            parties.append(party)
    ids = [f"{MARKUP if time >= '2004' else FORMULA} {number}" for number, time in enumerate(times)]
    return dnrm.Corpus.from_tokens(documents, times, epoch="year", ids=ids, metadata={"party": parties})


def _some(rng, words, n):
    """The first word is four times as likely as each of the others."""
    return [words[max(i - 3, 0)] for i in rng.integers(len(words) + 3, size=n)]
