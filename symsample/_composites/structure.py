"""A density in several variables: the ways to draw it, in turn, each on a budget of work."""

import math
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace

import sympy as sp

from symsample._composites import restricted
from symsample._composites.decomposition import Joint, is_intricate
from symsample._composites.radial import as_radial
from symsample._composites.scores import as_scores
from symsample._composites.units import unit_of_compiled
from symsample._density import Density
from symsample._derive.constant_factor import split_factor
from symsample._model.budget import SECOND, attempt, size, spend
from symsample._model.errors import SymsampleError, UnsupportedError
from symsample._model.literals import exact
from symsample._nesting import boxes, lattice
from symsample._nesting.unit import Unit
from symsample._stages import compile_density

_GOOD_RATE, _FAIR_RATE, _LEAST_RATE = 0.25, 0.03, 1e-3
_TWO_LINES = 150  # nodes; a longer formula gets more work, in proportion
_SHORT = 45  # nodes
_PATIENCE = 1200  # enclosures, after which an infinite ceiling is taken for a pole at first


def unit_of_density(
    density: Density, prefix: str, method: str = "auto", certain: Sequence[sp.Basic] = ()
) -> Unit:
    """Any density as a unit. The `certain` relations hold by construction."""
    if len(density.variables) == 1 and method != "composition":
        # The survey of a law in one variable has limits of its own, and is paid for in advance.
        spend(min(size(density.expr), 50) * (600 if density.parameters else 300))
        unit = unit_of_compiled(compile_density(density, method, prefix), prefix, certain=certain)
        given = density._description
        expr = exact(sp.exp(given.expr, evaluate=False) if given.log else given.expr)
        # An awkward factor is left out of the compiled law, and so out of its mass.
        is_whole = density.parameters or split_factor(expr, given.variables)[0] == 1
        return unit if is_whole else replace(unit, mass=None)
    joint = Joint(density, prefix, certain, unit_of_density)
    search = _Search(joint)
    ways: dict[str, list[Callable[[], Unit | None]]] = {
        "auto": [joint.as_gaussian, joint.as_product, search.any_way],
        "transformation": [joint.as_gaussian],
        "composition": [joint.as_product, search.by_parts],
        "rejection": [search.by_rejection],
    }
    for way in ways.get(method, []):
        if (found := way()) is not None:
            return joint.with_all_parameters(found)
    raise UnsupportedError(f"method={method!r} does not apply to this density. Leave `method` out.")


class _Search:
    """The ways that may fail after much work. What each has found is kept as a last resort."""

    def __init__(self, joint: Joint) -> None:
        self._joint, self._problem = joint, joint.problem
        written = sp.Tuple(joint.density.expr, *joint.density.limits)
        self._second = SECOND * max(1, size(written) / _TWO_LINES)
        self._is_plain = not (joint.problem.discrete or joint.parameters)
        self._takes_boxes = self._is_plain and len(joint.limits) <= boxes.MOST_VARIABLES
        self._boxes: boxes.Boxes | None = None
        self._offers: list[restricted.Offer] = []  # by rejection
        self._unproved: Unit | None = None
        self._refusal: UnsupportedError | None = None

    def _within(self, seconds: float, way: Callable[[], Unit | None]) -> Unit | None:
        return attempt(way, seconds * self._second)

    def any_way(self) -> Unit:
        """Exact identities first, then rejection if it keeps enough, then integration."""
        joint = self._joint

        def search() -> Unit | None:
            found = self._within(2.5, joint.as_sum) or self._cut_gaussian()
            found = found or as_radial(joint) or as_scores(joint)
            is_hard = is_intricate(joint.expr) or size(joint.expr) > _SHORT
            if found is None and self._takes_boxes and is_hard:
                found = self._first_boxes()  # the rules would search long, and seldom succeed
            # Where boxes are known to serve, they need most of the work.
            if not (found := found or self._chain(1.5 if self._offers else 3.4)):
                self._grow()
            return found

        if self._problem.discrete and not joint.parameters:
            found = self._within(0.2, self._table)  # few points are listed sooner than summed
            found = found or self._within(1.5, lambda: joint.as_sum() or self._chain(1.5))
            found = found or self._within(3, self._table)
        else:
            found = joint.as_stretched() or joint.as_sorted() or self._within(3.4, search)
            found = found or self._within(0.6, self._grow)
        return found or self._last_resort()

    def by_parts(self) -> Unit | None:
        """The ways that take it apart."""
        joint = self._joint
        found = joint.as_stretched() or joint.as_sorted()
        found = found or self._within(
            3.8, lambda: joint.as_sum() or as_radial(joint) or self._chain(3.5)
        )
        return found or self._unproved

    def by_rejection(self) -> Unit:
        """From boxes, or else from a Gaussian's envelope."""
        found = self._within(3.5, self._grow if self._takes_boxes else self._cut_gaussian)
        return found or self._last_resort()

    def _cut_gaussian(self) -> Unit | None:
        joint = self._joint
        if self._is_plain:
            with suppress(UnsupportedError):
                for offer in restricted.offers(joint, unit_of_density):
                    if offer.rate >= _FAIR_RATE * 3:
                        return offer.unit
                    self._offers.append(offer)
        # Integrating a variable out of a cut Gaussian leaves error functions, and leads no further.
        return self._last_resort() if self._offers and not self._takes_boxes else None

    def _first_boxes(self) -> Unit | None:
        self._within(1.5, lambda: self._grow(_PATIENCE))
        if self._boxes and self._boxes.tree.has_ceiling:
            self._offer_boxes()
        return next((offer.unit for offer in self._offers if offer.rate >= _GOOD_RATE), None)

    def _chain(self, seconds: float) -> Unit | None:
        def proved() -> Unit | None:
            for unit in self._joint.chains():
                if unit.guarantee == "proved":
                    return unit
                self._unproved = self._unproved or unit
                if self._takes_boxes:
                    break  # they are proved, and faster than the adaptive method
            return None

        return self._within(seconds, proved)

    def _table(self) -> Unit | None:
        joint = self._joint
        return lattice.plan(joint.prefix, joint.problem, joint.truth)

    def _grow(self, patience: float = math.inf) -> None:
        joint = self._joint
        if not self._takes_boxes or (self._refusal and not self._boxes):
            return
        try:
            self._boxes = self._boxes or boxes.Boxes(joint.problem, joint.truth)
        except UnsupportedError as error:
            self._refusal = error
        else:
            self._boxes.grow(_PATIENCE if self._unproved else patience)

    def _offer_boxes(self) -> None:
        if self._boxes:
            try:
                self._offers.append(restricted.Offer(*boxes.plan(self._joint.prefix, self._boxes)))
            except boxes.InaccurateError as error:
                self._boxes, self._refusal = None, UnsupportedError(*error.args)  # more cannot help
            except UnsupportedError as error:
                self._refusal = error
            spend(0.2 * SECOND)

    def _last_resort(self) -> Unit:
        if self._unproved is None or (self._boxes and self._boxes.tree.has_ceiling):
            self._offer_boxes()
        best = max(self._offers, key=lambda offer: offer.rate, default=None)
        if best and best.rate >= (_FAIR_RATE if self._unproved else _LEAST_RATE):
            return best.unit
        if self._unproved:
            return self._unproved
        raise self._reason(best)

    def _reason(self, best: restricted.Offer | None) -> SymsampleError:
        if refusal := self._refusal or self._joint.obstacle:
            return refusal
        if best:
            return UnsupportedError(
                "the region holds so little of the normal law that rejection would keep under "
                f"{_LEAST_RATE:.1%} of its proposals. Write it as a chain with compose."
            )
        if self._problem.discrete and not self._joint.parameters:
            return UnsupportedError(
                "the mass function is no product, no way was found to sum a variable out, and its "
                "masses are too many to list, or not all finite. Write it as a chain with compose."
            )
        why = f"it has {len(self._joint.limits)} variables"
        why = "it has parameters" if self._joint.parameters else why
        advice = ", or give the parameters values with subs" * bool(self._joint.parameters)
        return UnsupportedError(
            "the density is not normal or a product, and no way was found to integrate a variable "
            f"out. Boxes take continuous densities in up to four variables, but {why}. Write it "
            f"as a chain with compose{advice}."
        )
