"""Time `ice.read` against `pandas.read_csv` on a million rows: `python -m bench.reading`."""

import csv
import tempfile
import time
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import icejax as ice

ROWS = 1_000_000
REPEATS = 5

Keywords = dict[str, Any]


def cases() -> Iterator[tuple[str, pd.DataFrame, Keywords, Keywords]]:
    """A name, a table, how it is saved, and the keywords that read it."""
    rng = np.random.default_rng(0)
    left = rng.gamma(2, 10, ROWS)
    right = np.where(rng.random(ROWS) < 0.3, np.nan, left + rng.exponential(5, ROWS))
    ends = pd.DataFrame({"left": left, "right": right})
    yield "17 digits, blank open ends", ends, {}, {}
    yield "3 decimals, Inf", ends.round(3), {"na_rep": "Inf"}, {}
    yield "whole numbers", ends.fillna(500).astype(int), {}, {}
    style = {"sep": ";", "decimal": ",", "lineterminator": "\r\n"}
    yield "semicolons, decimal commas", ends.round(2), style, {}
    arms = ends.round(3).assign(arm=rng.choice(["control", "treated"], ROWS))
    arms.index = arms.index.astype(str)
    yield "row names, quoted text", arms, {"index": True, "quoting": csv.QUOTE_NONNUMERIC}, {}
    yield "labels of cut", pd.DataFrame({"bin": pd.cut(left, 20)}), {}, {}
    days = ends.apply(lambda end: pd.Timestamp("2020-01-01") + pd.to_timedelta(end // 1, "D"))
    yield "dates", days, {}, {"origin": "2020-01-01"}


def seconds(call: Callable[[], object]) -> float:
    start = time.perf_counter()
    call()
    return time.perf_counter() - start


def main() -> None:
    print(f"{ROWS:,} rows, best of {REPEATS}")
    print(f"{'file':28}{'ice.read':>10}{'pandas':>10}{'ratio':>7}")
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "table.csv")
        for name, frame, style, keywords in cases():
            frame.to_csv(path, **{"index": False, **style})
            dialect = {key: style[key] for key in ("sep", "decimal") if key in style}
            calls = partial(ice.read, path, **keywords), partial(pd.read_csv, path, **dialect)
            # Taking turns gives both the same share of any other load on the machine.
            ours, theirs = np.min([[seconds(c) for c in calls] for _ in range(REPEATS)], axis=0)
            print(f"{name:28}{ours:9.3f}s{theirs:9.3f}s{ours / theirs:7.1f}")


if __name__ == "__main__":
    main()
