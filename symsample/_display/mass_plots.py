"""Pictures of laws with atoms."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from symsample._display.markup import printable
from symsample._display.plots import _BOUND, _DENSITY, _FILL, _REJECTED, Axes, _finish

Array = NDArray[Any]


def _edges(law: Any) -> Array:
    """Half-integers around the bulk, that bound at most 80 bins."""
    lo, first, third, hi = law.icdf(np.array([0.001, 0.1, 0.9, 0.999]))
    reach = 3 * (third - first) + 12
    lo, hi = max(lo, first - reach), min(hi, third + reach)
    width = np.ceil((hi - lo + 1) / 80)
    return np.asarray(lo - 0.5 + width * np.arange(np.ceil((hi - lo + 1) / width) + 1))


def _means(ax: Axes, edges: Array, sums: Array, **style: Any) -> None:
    ax.plot(edges[:-1] + np.diff(edges) / 2, np.diff(sums) / np.diff(edges), ms=4, **style)
    ax.xaxis.get_major_locator().set_params(integer=True)


def masses(ax: Axes, name: str, law: Any, draws: Array) -> Axes:
    """The mass function over a histogram."""
    edges = _edges(law)
    heights = np.histogram(draws, edges)[0] / (draws.size * np.diff(edges))
    ax.stairs(heights, edges, fill=True, color=_FILL, label=f"{draws.size:,} draws")
    _means(ax, edges, law.cdf(edges), marker="o", lw=0, color=_DENSITY, label="mass")
    return _finish(ax, name, "mass")


def envelope(ax: Axes, name: str, law: Any, proposal: Any, rate: float, uniforms: Array) -> Axes:
    """The target under M times the proposal, with each proposal at its random height."""
    edges = _edges(law)
    _means(ax, edges, proposal.cdf(edges) / rate, marker="_", color=_BOUND, label="M × proposal")  # noqa: RUF001
    _means(ax, edges, law.cdf(edges), marker="o", lw=0, color=_DENSITY, label="target")
    points = proposal.icdf(uniforms[0])
    heights = uniforms[1] * proposal.pmf(points) / rate
    kept, places = heights <= law.pmf(points), points + 0.6 * (uniforms[2] - 0.5)
    for chosen, colour, label in ((kept, "#5b9bd5", "accepted"), (~kept, _REJECTED, "rejected")):
        ax.scatter(places[chosen], heights[chosen], s=5, color=colour, lw=0, label=label)
    ax.set_xlim(edges[0], edges[-1])
    return _finish(ax, name, "mass")


def staircase(ax: Axes, name: str, law: Any, draws: Array | None = None) -> Axes:
    """The CDF, with that of some draws, or else with evenly spaced uniforms carried across it."""
    lo, hi = law.icdf(np.array([0.005, 0.995]))
    margin, levels = (hi - lo) / 10 or 1, np.arange(1, 10) / 10
    grid = np.linspace(lo - margin, hi + margin, 1500)
    ax.step(grid, law.cdf(grid), where="post", color=_DENSITY, label="CDF", zorder=3)
    if draws is not None:
        shares = np.sort(draws).searchsorted(grid, side="right") / draws.size
        ax.fill_between(grid, shares, step="post", color=_FILL, label=f"{draws.size:,} draws")
    else:
        for u, x in zip(levels, law.icdf(levels), strict=True):
            ax.plot([grid[0], x, x], [u, u, 0], color=_BOUND, lw=0.8, alpha=0.7)
    return _finish(ax, name, "probability")


def categories(ax: Axes, labels: Sequence[str], chances: Array, picks: Array) -> Axes:
    """The probability of each value, over its share of the draws."""
    places, shares = np.arange(chances.size), np.bincount(picks, minlength=chances.size)
    shown = np.sort(np.argsort(-chances, kind="stable")[:40])
    places = places[: shown.size]
    ax.bar(places, shares[shown] / picks.size, color=_FILL, label=f"{picks.size:,} draws")
    ax.plot(places, chances[shown], "o", ms=4, color=_DENSITY, label="mass")
    ax.set_xticks(places, [printable(labels[k][:20]) for k in shown], parse_math=False)
    return _finish(ax, "value", "mass")
