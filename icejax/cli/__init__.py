"""The command line: arguments in, files out."""

import re
import sys
import warnings
from argparse import Namespace
from collections.abc import Sequence
from contextlib import redirect_stderr, redirect_stdout
from typing import Any

from icejax.cli.arguments import READ_KEYWORDS, build_parser
from icejax.cli.interrupts import held_back
from icejax.cli.streams import Forgiving

_INTERRUPTED = 130
_KEYWORDS = (
    *READ_KEYWORDS,
    "sheet",
    "support",
    "scale",
    "tail",
    "mean",
    "model",
    "missing",
    "strata",
)
_AS_FLAGS: dict[str, Any] = {
    r"\bweights=False": "--no-weights",
    r"\bevent=False": "--no-event",
    r"\b(completed|negative)=True": r"--\1",
    r"\brounding=\[(.*?)\]": lambda steps: f"--rounding {steps[1].replace(' ', '')}",
    r"\brounding=(?=\d)": "--rounding ",
    r"\bdayfirst=True": "--date-order day",
    r"\bdayfirst=False": "--date-order month",
    r"data\.sampled\(weights=\), or to read's sampling_weights=": "--sampling-weights",
    r"\bsampling_weights=": "--sampling-weights ",
    r"\bgiven to sampled\b": "in --cluster",
    r" of data\.sampled\(\)": "",
    r"\bmax_steps\b": "--max-steps",
    r'\btruncation=\((".*?"), None\)': r"--entry \1",
    r"\bas truncation=$": "as --entry",
    r"\bstart the entries there": "pass that time as --given",
    r"\bice\.npmle\b(?!\()": "--estimator steps",
    r"\bice\.fit's ": "",
    r"\bice\.fit\(data\)\.hazard": "--estimator density with --quantity hazard",
    r"\bice\.fit(\(data\)|\b)": "--estimator density",
    r"\b(tail|mean)=(?=\d)": r"--\1 ",
    r"\bleave cutoff out": "leave --cutoff out",
    r"\bice\.compare\b": "icejax fit --by",
    r"\bice\.fit_effects\b": "icejax effects",
    r"\bmake the column categorical\b": "name it in --categorical",
    rf"""(?<!["'])\b({"|".join(_KEYWORDS)})=(?![\d.])""": r"--\1 ",
    r"(--\w+) (?=[ ,;.]|$)": r"\1",
}


def main(argv: Sequence[str] | None = None) -> int:
    """Run a command. The status is 0, or 1 if a fit did not converge, or 2 for bad input."""
    out, err = Forgiving(sys.stdout), Forgiving(sys.stderr)
    with redirect_stdout(out), redirect_stderr(err):
        status = _run(build_parser().parse_args(argv))
        if out.failure is not None:
            _say("error", f"standard output: {out.failure.strerror or out.failure}")
            return status or 2
    return status


def _run(arguments: Namespace) -> int:
    with warnings.catch_warnings():
        warnings.simplefilter("always", UserWarning)
        warnings.showwarning = lambda message, *_: _say("warning", message)
        try:
            with held_back():
                from icejax.cli import commands  # after parsing, so that --help does not wait
            return getattr(commands, arguments.command)(arguments)
        except OSError as error:
            _say("error", f"{error.filename}: {error.strerror}" if error.filename else error)
        except (ValueError, ImportError) as error:
            _say("error", error)
        except KeyboardInterrupt:
            _say("error", "interrupted")
            return _INTERRUPTED
    return 2


def _say(kind: str, message: object) -> None:
    """Print a message of the library's, with the keywords that it names turned into flags."""
    text = str(message)
    for keyword, flag in _AS_FLAGS.items():
        text = re.sub(keyword, flag, text)
    print(f"icejax: {kind}: {text}", file=sys.stderr)
