"""Short names for clusters, as a reader would write them."""

import numpy as np
import pandas as pd

from dnrm.mixture.encoding import Encoding


def cluster_names(table: pd.DataFrame, encoding: Encoding) -> list[str]:
    """Each cluster's centre, along the two columns in which it is most unusual."""
    words, unusual = [], []
    for name in encoding.reading.columns:
        if name in encoding.reading.levels:
            mode, share = table[f"mode_{name}"], table[f"share_{name}"].to_numpy()
            words.append(
                [
                    f"{name} {'=' if part >= 0.9 else 'mostly' if part > 0.5 else 'often'} {level}"
                    for level, part in zip(mode, share, strict=True)
                ]
            )
            unusual.append(2 * share * (1 - mode.map(mode.value_counts(normalize=True)).to_numpy()))
            continue
        centre, spread = table[f"mean_{name}"].to_numpy(), table[f"sd_{name}"].to_numpy()
        words.append([f"{name} ≈ {_written(*each)}" for each in zip(centre, map(decimals, spread), strict=True)])
        if name in encoding.real_names:
            at = encoding.real_names.index(name)
            unusual.append(np.abs(centre - encoding.units.location[at]) / encoding.units.spread[at])
        else:
            unusual.append(np.abs(centre - centre.mean()) / np.sqrt(centre.var() + np.mean(spread**2)))
    chosen = np.sort(np.argsort(-np.array(unusual), axis=0, kind="stable")[:2], axis=0)
    return [", ".join(words[column][cluster] for column in columns) for cluster, columns in enumerate(chosen.T)]


def decimals(spread: float) -> int:
    """How many places show two digits of a spread; negative for tens, hundreds and so on."""
    return 1 - int(np.floor(np.log10(spread))) if spread > 0 else 0


def _written(value: float, places: int) -> str:
    return f"{round(value, places):,.15g}"
