"""The commands' flags."""

import math
from argparse import ArgumentParser, ArgumentTypeError
from contextlib import suppress

from icejax import __version__

FROM_JACOBIAN = object()  # what --bands holds when no number follows it

_MOST_BANDWIDTHS = 100_000


def build_parser() -> ArgumentParser:
    # No abbreviations: a later flag could make one ambiguous, and break a script.
    parser = ArgumentParser(
        prog="icejax",
        description="Smooth distributions from data known only up to intervals.",
        epilog="The exit status is 1 if a fit did not converge, and 2 for bad input.",
        allow_abbrev=False,
    )
    parser.add_argument("--version", action="version", version=f"icejax {__version__}")
    commands = parser.add_subparsers(dest="command", required=True)

    def command(name: str, summary: str) -> ArgumentParser:
        added = commands.add_parser(name, help=summary, description=summary, allow_abbrev=False)
        _add_reading(added)
        _add_model(added)
        return added

    add = command("fit", "estimate a distribution, and print its summary").add_argument
    add("--bandwidth", type=_bandwidth, default="auto", metavar="H", help="default: auto")
    bands = "add 95%% limits to the table; with a number, from so many bootstrap replicates"
    add(
        "--bands",
        type=_replicates,
        nargs="?",
        const=FROM_JACOBIAN,
        metavar="REPLICATES",
        help=bands,
    )
    add("--output", metavar="FILE", help="write x,pdf,cdf,hazard as CSV; - is standard output")
    add("--plot", metavar="FILE", help="save a picture as .png, .pdf or .svg")

    add = command("sweep", "fit many bandwidths by many bootstrap replicates").add_argument
    spaced = "COUNT bandwidths, evenly spaced on a log scale"
    add("--bandwidths", type=_range, required=True, metavar="LOW:HIGH:COUNT", help=spaced)
    add("--replicates", type=int, default=0, metavar="B", help="resamples at each bandwidth")
    add("--output", required=True, metavar="FILE.npz", help="write the arrays for numpy.load")
    add("--plot", metavar="FILE", help="save a picture as .png, .pdf or .svg")
    return parser


def _add_reading(parser: ArgumentParser) -> None:
    parser.add_argument("file", metavar="FILE", help="a CSV, TSV or xlsx file")
    add = parser.add_argument_group("reading (usual column names need no flag)").add_argument
    add("--left", metavar="C", help="the column of left ends")
    add("--right", metavar="C", help="the column of right ends")
    add("--interval", metavar="C", help="one column of labels, such as 10-20, <5 or 65+")
    add("--weights", metavar="C", help="the column of counts")
    add("--no-weights", dest="weights", action="store_const", const=False, help="use no counts")
    add("--n", type=float, help="the sample size, when the weights are shares")
    add("--origin", metavar="C", help="a column, or one date, from which to count days")
    add("--entry", metavar="C", help="the column of delayed entry times")
    add("--decimal", choices=[".", ","], metavar="MARK", help="the decimal mark, . or ,")
    add("--date-order", choices=["day", "month"], help="which comes first in 01/02/2024")
    add("--sheet", metavar="NAME", help="a workbook's sheet")


def _add_model(parser: ArgumentParser) -> None:
    add = parser.add_argument_group("the estimate").add_argument
    add("--degree", type=int, choices=[0, 1, 2], help="of the local polynomial")
    add("--kernel", default="gaussian", help="gaussian, epanechnikov, biweight or triweight")
    add("--scale", choices=["linear", "log"], default="linear", help="log suits skewed data")
    add("--support", type=_support, default="auto", metavar="LOW:HIGH", help="a blank is open")
    add("--max-steps", type=int, metavar="K", help="the most steps that a solver may take")
    add("--seed", type=int, default=0, help="for resampling")
    add("--no-cache", action="store_true", help="keep no compiled programs on disk")


def _bandwidth(text: str) -> float | str:
    with suppress(ValueError):
        if text == "auto" or 0 < float(text) < math.inf:
            return text if text == "auto" else float(text)
    raise ArgumentTypeError(f"must be a positive number or auto, not {text!r}")


def _replicates(text: str) -> int:
    with suppress(ValueError):
        return int(text)
    raise ArgumentTypeError(f"takes a whole number or nothing, not {text!r}; put FILE before it")


def _range(text: str) -> tuple[float, float, int]:
    with suppress(ValueError):
        first, last, number = text.split(":")
        low, high, count = float(first), float(last), int(number)
        if 0 < low <= high < math.inf and 1 + (low < high) <= count <= _MOST_BANDWIDTHS:
            return low, high, count
    raise ArgumentTypeError(
        f"must be LOW:HIGH:COUNT, such as 0.5:2:16, with 0 < LOW <= HIGH and COUNT from 2 to "
        f"{_MOST_BANDWIDTHS:,}, not {text!r}"
    )


def _support(text: str) -> tuple[float, float] | str:
    if text == "auto":
        return text
    try:
        low, high = text.split(":")
        return float(low or "-inf"), float(high or "inf")
    except ValueError:
        raise ArgumentTypeError(f"must be LOW:HIGH, such as 0:100 or 18:, not {text!r}") from None
