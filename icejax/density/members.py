"""The estimators that make up a fit: one, or the few that the default blends."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from icejax.core.solution import MAX_NODES
from icejax.data.columns import Floats
from icejax.data.sample import Sample
from icejax.density.layout import Layout, lay_out
from icejax.density.options import Options
from icejax.density.tables import is_table
from icejax.density.tuning import TUNING
from icejax.density.warp import Warp
from icejax.results.curves import Curves
from icejax.storage import Stored


@dataclass(frozen=True)
class Member(Stored):
    """The paper's estimator at one degree and bandwidth, perhaps on a warped scale."""

    degree: int
    bandwidth: float = 0.0  # on that scale; zero until it has been chosen
    warp: Warp | None = None
    ignores_bounds: bool = False  # in the M-step, because the density dies out before them
    wide_only: bool = False  # it can collapse at a narrow bandwidth
    weight: float = 1.0
    widest: float = np.inf  # of the kernel deviations that a search tries, on that scale

    def view(self, sample: Sample, options: Options) -> tuple[Sample, Options]:
        """The sample and options under which this member is an ordinary fit."""
        warped = sample if self.warp is None else self.warp.apply(sample)
        return warped, replace(options, degree=self.degree)

    def adjust(self, layout: Layout) -> Layout:
        return replace(layout, bounds=(-np.inf, np.inf)) if self.ignores_bounds else layout

    def arrange(
        self, sample: Sample, options: Options, refit: bool = False, blended: bool = False
    ) -> tuple[Sample, Layout, Options]:
        """What `set_up` needs. A `refit` for bands, or a `blended` table, has fewer nodes."""
        sample, options = self.view(sample, options)
        if options.quadrature == "nodes" and options.grid is None:
            refit = False  # that rule's answer depends on the grid
        cells = TUNING.replicate_cells if refit else TUNING.cells
        table = (refit or blended) and options.grid is None and is_table(sample)
        if table:  # the grid's error falls as its spacing squared, and the noise as the root of n
            needed = TUNING.table_cells * max(sample.n / TUNING.table_size, 1) ** 0.25
            cells = min(max(needed, cells) if refit else needed, TUNING.cells)
        layout = lay_out(sample, self.bandwidth, self.bandwidth, options, cells, refit)
        if table:
            layout = layout.reaching(self.bandwidth, options.kernel, TUNING.table_reach)
        return sample, self.adjust(replace(layout, levelled=table)), options

    def heights(self, part: Curves, nodes: Floats) -> Floats:
        """This member's curves on the nodes of a blend."""
        if self.warp is None:
            return part.at(nodes)
        return part.at(self.warp.forward(nodes)) / self.warp.stretch(nodes)


def tabulate(members: Sequence[Member]) -> dict[str, np.ndarray]:
    """See `Fit.parts`."""
    warps = [member.warp for member in members]
    widths = np.array([member.bandwidth for member in members])
    return {
        "weight": np.array([member.weight for member in members]),
        "degree": np.array([member.degree for member in members]),
        "bandwidth": widths * [warp.unit if warp else 1 for warp in warps],
        "origin": np.array([warp.origin if warp else np.nan for warp in warps]),
        "growth": widths * [warp is not None for warp in warps],
    }


def blend(members: Sequence[Member], parts: Sequence[Curves], sample: Sample) -> Curves:
    """The weighted mean of the members' curves, on one grid."""
    if len(members) == 1 and members[0].warp is None:
        return parts[0]
    nodes = _common_nodes(members, parts, sample)
    heights, tail_mass = np.zeros(()), np.zeros(())
    for member, part in zip(members, parts, strict=True):
        heights = heights + member.weight * member.heights(part, nodes)
        tail_mass = tail_mass + member.weight * part.tail_mass
    heights *= ((1 - tail_mass.sum(axis=-1)) / np.trapezoid(heights, nodes))[..., None]
    return Curves(nodes, heights, tail_mass)


def _common_nodes(members: Sequence[Member], parts: Sequence[Curves], sample: Sample) -> Floats:
    """Equally spaced, unless the data are so skewed that too many would be needed."""
    (low, high), (lower, upper) = sample.extent, sample.support
    pairs = list(zip(members, parts, strict=True))
    every = np.concatenate([m.warp.inverse(p.nodes) if m.warp else p.nodes for m, p in pairs])
    # A warped curve has detail as fine as the warp's unit, however wide the kernel is.
    finest = min(min(m.bandwidth, 1) * m.warp.unit if m.warp else m.bandwidth for m in members)
    # A warped grid can end very far past the data, where there is almost no mass; stop sooner.
    reach = max(high - low, 4 * finest)
    start = low if sample.tails[0] else max(every.min(), low - reach, lower)
    stop = high if sample.tails[1] else min(every.max(), high + reach, upper)
    start, stop = min(start, sample.core[0]), max(stop, sample.core[1])
    size = TUNING.blend_cells * ((stop - start) / finest) + 2
    if size <= MAX_NODES:
        return np.linspace(start, stop, max(int(size), 256))
    return np.unique(np.clip(np.r_[every, start, stop], start, stop))
