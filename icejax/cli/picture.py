"""The picture of `icejax fit`: one curve, a few with a legend, or a crowd."""

from argparse import Namespace

from icejax.cli.estimates import Report
from icejax.data.columns import Floats
from icejax.errors import check_choice
from icejax.many.fits import MOST_NAMED
from icejax.plotting.axes import Axes, axes_for, plain
from icejax.plotting.curves import draw_crowd
from icejax.results.no_events import NoEvents
from icejax.results.probabilities import AXIS_NAMES

_MOST_NOTES = 3  # on tails; more would squeeze the curves, and the summary has them all
_OWN_QUANTITY = {"density": "pdf", "hazard": "hazard", "steps": "cdf"}


class Picture:
    """It draws nothing unless `--plot` was given."""

    def __init__(self, arguments: Namespace, groups: int = 1) -> None:
        self._arguments, self._is_crowd = arguments, groups > MOST_NAMED
        self._ax: Axes | None = None
        self._crowd: list[tuple[Floats, Floats]] = []
        # A few groups are easiest to tell apart by their survival.
        few = 1 < groups <= MOST_NAMED and arguments.estimator != "hazard"
        self._quantity = arguments.quantity or ("sf" if few else _OWN_QUANTITY[arguments.estimator])
        if arguments.estimator == "steps":
            check_choice("with --estimator steps, --quantity", self._quantity, ("cdf", "sf", "ppf"))

    def add(self, report: Report | None, label: str | None = None) -> None:
        if not (report and report.is_usable and self._arguments.plot):
            return
        result, quantity = report.result, self._quantity
        if quantity == "ppf" and isinstance(result, NoEvents):
            return
        if self._is_crowd:
            x = result._plot_points(quantity)
            y = result._curves.evaluate(quantity, x) * result._plot_factor(quantity, x)
            self._crowd.append((x, y))
        else:
            self._ax = report.draw(self._ax, quantity, label)

    def finished(self, axis: str, legend_title: str = "") -> Axes | None:
        ax, quantity = self._ax, self._quantity
        if self._crowd:
            log = self._arguments.scale == "log" and quantity != "ppf"
            name = "density of log value" if log and quantity == "pdf" else AXIS_NAMES[quantity]
            ax = draw_crowd(axes_for(None), self._crowd, name, log_x=log)
        if ax is None:
            return None
        if quantity == "ppf":
            ax.set(xlabel="probability", ylabel=plain(axis))
        else:
            ax.set_xlabel(plain(axis))
        if (given := self._arguments.given) is not None and quantity != "hazard":
            ax.set_ylabel(f"{ax.get_ylabel()}, given survival to {given:g}")
        if len(ax.texts) > _MOST_NOTES:
            for each in (*ax.texts, *ax.child_axes):
                each.remove()
        if legend := ax.get_legend():
            legend.set_title(plain(legend_title))
        return ax
