"""Pictures of laws and of the methods that sample them. matplotlib loads at first use."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from symsample._display.markup import printable
from symsample._display.view import Curve, Floats, Law, View, view_of
from symsample._model.extras import optional

Axes = Any

_DENSITY, _FILL, _BOUND, _REJECTED = "#1f4e79", "#9dc3e6", "#c55a11", "#a6a6a6"


def axes_or_new(ax: Axes | None) -> Axes:
    """The user's axes, or those of a new figure."""
    if ax is not None:
        return ax
    plt = optional("matplotlib.pyplot", "plot")
    ax = plt.subplots(figsize=(6.4, 3.6), layout="constrained")[1]
    ax.spines[["top", "right"]].set_visible(False)
    return ax


def _finish(ax: Axes, name: str, label: str, view: View | None = None, top: float = 0) -> Axes:
    if view is not None:
        ax.set_xscale("log" if view.logarithmic else "linear")
        ax.set_xlim(view.lo, view.hi)
        label += f" for each unit of log {name}" if view.logarithmic and top else ""
    if top:
        ax.set_ylim(0, 1.08 * top)
    ax.set_xlabel(printable(name), parse_math=False)
    ax.set_ylabel(printable(label), parse_math=False)
    ax.legend(
        frameon=False,
        ncols=5,
        loc="lower right",
        bbox_to_anchor=(1, 1),
        borderaxespad=0.2,
        columnspacing=1.2,
        handletextpad=0.4,
        handlelength=1.4,
        fontsize="small",
    )
    return ax


def _curve(ax: Axes, view: View, function: Curve, **style: Any) -> Floats:
    with np.errstate(all="ignore"):
        heights = function(view.grid) * view.weight(view.grid)
    heights = np.minimum(heights, 1e3 * max(view.top, np.median(heights)))
    ax.plot(view.grid, heights, **style)
    return heights


def density(ax: Axes, name: str, law: Law, draws: Floats) -> Axes:
    """The density over a histogram. Draws outside the picture still count in its scale."""
    view = view_of(law)
    edges = view.edges(int(np.clip(np.sqrt(draws.size) / 3, 10, 100)))
    widths = np.diff(np.log(edges) if view.logarithmic else edges)
    heights = np.histogram(draws, edges)[0] / (draws.size * widths)
    ax.stairs(heights, edges, fill=True, color=_FILL, label=f"{draws.size:,} draws")
    _curve(ax, view, law.pdf, color=_DENSITY, label="density")
    return _finish(ax, name, "density", view, max(view.top, min(heights.max(), 1.3 * view.top)))


def envelope(
    ax: Axes,
    name: str,
    law: Law,
    cover: Curve,
    touching: Sequence[float],
    proposals: Floats,
    uniforms: Floats,
) -> Axes:
    """The target under M times the proposal, with each proposal at its random height."""
    view = view_of(law)
    ceiling = _curve(ax, view, cover, color=_BOUND, label="M × proposal", zorder=3)  # noqa: RUF001
    _curve(ax, view, law.pdf, color=_DENSITY, label="target", zorder=3)
    with np.errstate(all="ignore"):
        heights = uniforms * cover(proposals)
    kept = heights <= law.pdf(proposals)
    heights = heights * view.weight(proposals)
    for chosen, colour, label in ((kept, "#5b9bd5", "accepted"), (~kept, _REJECTED, "rejected")):
        ax.scatter(proposals[chosen], heights[chosen], s=5, color=colour, lw=0, label=label)
    points = np.array([x for x in touching if view.lo <= x <= view.hi])
    if points.size:
        ax.plot(
            points,
            cover(points) * view.weight(points),
            "o",
            color=_BOUND,
            mfc="white",
            label="touching",
            zorder=4,
            clip_on=False,
        )
    top = np.max(ceiling) if np.max(ceiling) < 5 * view.top else np.quantile(ceiling, 0.8)
    return _finish(ax, name, "density", view, max(view.top, float(top)))


def strips(ax: Axes, name: str, law: Law, starts: Floats, widths: Floats) -> Axes:
    """The sampler's own boxes, joined in groups so that they can be seen."""
    view, group = view_of(law), max(1, starts.size // 48)
    lo = np.sort(np.minimum(starts, starts + widths))
    hi = np.sort(np.maximum(starts, starts + widths))
    area = np.median(law.cdf(hi) - law.cdf(lo))
    with np.errstate(divide="ignore"):
        heights = area / (hi - lo)
    firsts = np.arange(0, lo.size, group)
    # A group must not bridge a gap between boxes.
    firsts = np.union1d(firsts, 1 + np.flatnonzero(lo[1:] - hi[:-1] > 0.5 * (hi - lo)[1:]))
    left, right = lo[firsts], hi[np.append(firsts[1:], lo.size) - 1]
    floors = np.minimum.reduceat(heights * view.weight(lo), firsts)
    with np.errstate(all="ignore"):
        curve = np.minimum(law.pdf(view.grid) * view.weight(view.grid), 10 * view.top)
    ax.fill_between(
        view.grid, curve, color="#f8cbad", lw=0, label="slivers, enlarged by the joining"
    )
    ax.bar(
        left,
        np.minimum(floors, 10 * view.top),
        right - left,
        align="edge",
        color=_FILL,
        edgecolor="white",
        lw=0.5,
        label=f"boxes, {group} joined in one",
    )
    _curve(ax, view, law.pdf, color=_DENSITY, label="density")
    return _finish(ax, name, "density", view, view.top)


def inversion(ax: Axes, name: str, law: Law) -> Axes:
    """The CDF, and how evenly spaced uniforms are carried across it."""
    view = view_of(law)
    ax.plot(view.grid, law.cdf(view.grid), color=_DENSITY, label="CDF", zorder=3)
    levels = np.arange(1, 10) / 10
    points = law.icdf(levels)
    for k, (u, x) in enumerate(zip(levels, points, strict=True)):
        label = None if k else "from a uniform to its draw"
        ax.plot([view.lo, x, x], [u, u, 0], color=_BOUND, lw=0.8, alpha=0.7, label=label)
    ax.plot(points, np.zeros_like(points), "v", color=_BOUND, ms=5, clip_on=False)
    ax.set_ylim(0, 1.02)
    return _finish(ax, name, "u", view)


def waiting_times(ax: Axes, times: NDArray[np.int64], acceptance: float) -> Axes:
    """Proposals for each draw, against the geometric law."""
    longest = max(4, int(np.ceil(-5 / np.log1p(-min(acceptance, 0.999)))))
    width = -(-longest // 40)
    edges = np.arange(0, longest + width, width) + 0.5
    shares = np.histogram(times, edges)[0] / (times.size * width)
    middles = edges[:-1] + width / 2
    law = -np.diff((1 - acceptance) ** (edges - 0.5)) / width
    ax.bar(middles, shares, 0.85 * width, color=_FILL, label=f"{times.size:,} waiting times")
    ax.plot(middles, law, "o", ms=4, color=_DENSITY, label=f"geometric law, p = {acceptance:.4g}")
    ax.xaxis.get_major_locator().set_params(integer=True)
    return _finish(ax, "proposals for one draw", "probability")


def histogram(ax: Axes, name: str, draws: Floats) -> Axes:
    """Draws alone, for a law whose density is not known."""
    lo, first, last, hi = np.quantile(draws, [5e-4, 0.1, 0.9, 1 - 5e-4])
    lo, hi = max(lo, first - 1.5 * (last - first)), min(hi, last + 1.5 * (last - first))
    if draws.dtype.kind == "i" or lo == hi:
        edges = np.arange(lo // 1, hi + 2, max(1, (hi - lo) // 75)) - 0.5
    else:
        edges = np.linspace(lo, hi, 76)
    heights = np.histogram(draws, edges)[0] / (draws.size * np.diff(edges))
    ax.stairs(heights, edges, fill=True, color=_FILL, label=f"{draws.size:,} draws")
    return _finish(ax, name, "probability" if draws.dtype.kind == "i" else "density")


def scatter(ax: Axes, names: Sequence[str], draws: Floats) -> Axes:
    """Draws of the first two variables."""
    ax.scatter(*draws.T[:2], s=4, color=_DENSITY, alpha=0.5, lw=0, label=f"{len(draws):,} draws")
    for column, set_limits in zip(draws.T, (ax.set_xlim, ax.set_ylim), strict=False):
        first, last = np.quantile(column, [0.1, 0.9])
        reach = 2 * (last - first) or 1
        lo, hi = max(column.min(), first - reach), min(column.max(), last + reach)
        set_limits(lo - 0.01 * reach, hi + 0.01 * reach)
    return _finish(ax, names[0], names[1])


def running_estimate(ax: Axes, history: Floats) -> Axes:
    """Rows of n, the estimate and its standard error."""
    n, value, error = history.T
    ax.fill_between(
        n, value - 1.96 * error, value + 1.96 * error, color=_FILL, lw=0, label="95% band"
    )
    ax.plot(n, value, color=_DENSITY, label="estimate")
    ax.set_xscale("log")
    return _finish(ax, "draws", "estimate")
