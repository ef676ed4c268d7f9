"""Times as people write them."""

from typing import Any, TypeVar

import pandas as pd
from numpy.typing import NDArray

from dnrm.data.epochs import parse_step
from dnrm.data.reading import TableReading

R = TypeVar("R", bound=TableReading)


def parse_times(raw: pd.Series, reading: R) -> tuple[NDArray[Any], R]:
    """Turn a column into ``datetime64[s]`` or numbers."""
    step = parse_step(reading.epoch)
    if raw.dtype.kind in "iuf" and (step is None or step[0] == "number"):
        return raw.to_numpy(), reading
    dates = pd.to_datetime(raw.astype(str), format="ISO8601", errors="coerce", utc=True)
    return dates.dt.tz_localize(None).to_numpy("datetime64[s]"), reading
