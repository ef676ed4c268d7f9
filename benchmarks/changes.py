"""Count the rises, falls and drifts that `changes()` would list, from each epoch of a stored fit to the next.

    python benchmarks/changes.py STORE

In a fit to documents whose dates were shuffled, all of them are false.
"""

import sys
from collections import Counter
from itertools import pairwise

import numpy as np

import dnrm
from dnrm.posterior.comparison import Comparison
from dnrm.run import posterior_of

LARGE = 0.05


def main() -> None:
    posterior, counts, large = posterior_of(dnrm.open(sys.argv[1])), Counter[str](), []
    whole = Comparison(posterior)
    is_quotable = posterior.components.trust()["stable"] & ~posterior.is_filler
    for pair in pairwise(whole.used.tolist()):
        comparison = Comparison(posterior)
        comparison.band, (comparison.baseline, comparison.latest) = whole.band, pair
        counts.update(each.change for each in comparison.moves)
        rising = [each.position for each in comparison.moves if each.change == "rising"]
        was, now = whole.band[0, list(pair)]
        large += [at in rising for at in np.flatnonzero(is_quotable & (now - was > LARGE))]
    for change, count in sorted(counts.items()):
        print(f"{change}: {count / (len(whole.used) - 1):.2f} an epoch")
    print(f"{sum(large)} of {len(large)} rises of stable topics by over {LARGE:.0%} of the words are listed")


if __name__ == "__main__":
    main()
