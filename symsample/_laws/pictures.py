"""The kinds of picture, and the numbers behind that of an envelope."""

import numpy as np

from symsample._codegen.module import run_module, sample_function, with_kernels
from symsample._display import mass_plots, plots
from symsample._display.plots import Axes
from symsample._display.view import Floats
from symsample._kernels.rejection import Rejection
from symsample._methods.analysis import Analysis
from symsample._methods.bound import Bound
from symsample._methods.choice import choose
from symsample._methods.distribution import Distribution
from symsample._methods.masses import Masses
from symsample._model.errors import SymsampleError, UnsupportedError

_KINDS = ("density", "inversion", "strips", "envelope", "waiting_times")
_NEEDS = {"strips": "strips", "envelope": "rejection", "waiting_times": "rejection"}


def check_picture(kind: str, method: str) -> None:
    """Refuse a picture that is unknown, or that belongs to another method."""
    if kind not in _KINDS:
        raise SymsampleError(
            f"kind={kind!r} is unknown. Choose from {', '.join(map(repr, _KINDS))}."
        )
    if _NEEDS.get(kind, method) != method:
        way = "a proposal" if _NEEDS[kind] == "rejection" else "method='strips'"
        raise UnsupportedError(
            f"this sampler draws by {method}, so it has no picture of {kind}. Compile it with "
            f"{way}."
        )


def plot_envelope(
    bound: Bound, rate: float, ax: Axes | None, n: int | None, rng: np.random.Generator
) -> Axes:
    """The normalised target under the normalised proposal over the acceptance rate."""
    assert bound.analyses
    target, proposal = (Distribution(analysis) for analysis in bound.analyses)

    def cover(x: Floats) -> Floats:
        return proposal.pdf(x) / rate

    places = np.array([float(point) for point in bound.supremum.argmax if point.is_finite])
    with np.errstate(all="ignore"):
        touching = places[np.abs(target.pdf(places) / cover(places) - 1) < 1e-6]
    proposals = _draws(bound.analyses[1], n or 2000, rng)
    name = bound.pair.target.variable.name
    uniforms = rng.random(proposals.size)
    return plots.envelope(
        plots.axes_or_new(ax), name, target, cover, touching.tolist(), proposals, uniforms
    )


def plot_mass_envelope(
    bound: Bound, rate: float, ax: Axes | None, n: int | None, rng: np.random.Generator
) -> Axes:
    """The same for mass functions."""
    target, proposal = Masses(bound.pair.target), Masses(bound.pair.proposal)
    name, uniforms = bound.pair.target.variable.name, rng.random((3, n or 2000))
    return mass_plots.envelope(plots.axes_or_new(ax), name, target, proposal, rate, uniforms)


def plot_waiting_times(
    rejection: Rejection, rate: float, ax: Axes | None, n: int | None, rng: np.random.Generator
) -> Axes:
    """The proposals that each draw took, beside their geometric law."""
    times = rejection.waiting_times(n or min(20_000, int(2e7 * rate)), rng)
    return plots.waiting_times(plots.axes_or_new(ax), times, rate)


def _draws(analysis: Analysis, n: int, rng: np.random.Generator) -> Floats:
    plan, _ = choose(analysis, "auto")
    module = run_module(with_kernels([*plan.blocks, sample_function(plan.fill)]))
    return np.asarray(module["sample"](n, rng=rng))
