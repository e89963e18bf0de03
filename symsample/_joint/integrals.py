"""Integrating and summing variables out, one at a time, each step checked by quadrature."""

from collections.abc import Iterator, Sequence
from typing import Any

import mpmath
import sympy as sp

from symsample._audit.typed import NoValue, Typed
from symsample._derive.assumptions import Assumptions, Substitution
from symsample._derive.time_limit import Deadline, mpmath_digits
from symsample._formulas import Formulas
from symsample._joint.cells import Cell, Slab, Space, inside, merged
from symsample._joint.numerics import integral, precise, series, value_at
from symsample._joint.products import is_small, log_of, split, tidy
from symsample._mass_formulas import MassFormulas
from symsample._model.errors import InvalidDensityError, NoClosedFormError, SymsampleError
from symsample._model.literals import exact, shielded
from symsample._model.problem import Problem
from symsample._model.wording import brief

_UNFINISHED = (sp.Integral, sp.Sum, sp.nan, sp.zoo, sp.I, sp.meijerg, sp.hyper, sp.exp_polar)
_MOST_EDGES = 24


def total(space: Space, cells: list[Cell], xs: Sequence[sp.Symbol], deadline: Deadline) -> sp.Expr:
    """The integral over all the variables `xs`."""
    if len(cells) == 1 and (value := gaussian_total(space, cells[0], xs)) is not None:
        return value
    parts = marginal(space, cells, xs, deadline)
    return sp.Add(*(sp.Piecewise((c.expr, sp.And(*c.walls)), (0, True)) for c in parts))


def marginal(
    space: Space, cells: list[Cell], xs: Sequence[sp.Symbol], deadline: Deadline
) -> list[Cell]:
    """The cells with `xs` integrated out, in whichever order works: by rules first."""
    left = list(xs)
    while left:
        refusals = []
        for x, limit in [(x, limit) for limit in (None, deadline) for x in left]:
            try:
                cells = merged(part for c in cells for part in _without(space, c, x, limit))
            except NoClosedFormError as error:
                refusals.append(error)
            else:
                left.remove(x)
                break
        else:
            raise refusals[0]
    return cells


def _without(space: Space, cell: Cell, x: sp.Symbol, deadline: Deadline | None) -> Iterator[Cell]:
    for slab in space.slabs(cell.walls, x):
        if space.is_empty(slab.walls):
            continue
        outer = space.known(slab.walls, *(cell.expr.free_symbols - {x}), slab.lo, slab.hi)
        inner = space.known((*slab.walls, *inside(x, slab.lo, slab.hi)), cell.expr, x)
        for value in _candidates(cell.expr, x, slab, inner, outer, deadline):
            if value is None or value.has(*_UNFINISHED, sp.oo, -sp.oo):
                continue
            neat = tidy(exact(value), outer)
            if _confirmed(neat, cell.expr, x, slab, outer):
                yield Cell(neat, slab.walls)
                break
        else:
            raise NoClosedFormError(
                f"no closed form was found and confirmed for {brief(cell.expr)} over {x} from "
                f"{slab.lo} to {slab.hi}."
                + " If it depends on the signs of parameters, assume them."
                * bool(cell.expr.free_symbols - space.variables)
            )


def _candidates(
    expr: sp.Expr,
    x: sp.Symbol,
    slab: Slab,
    inner: Assumptions,
    outer: Assumptions,
    deadline: Deadline | None,
) -> Iterator[sp.Expr | None]:
    lo, hi = slab.lo, slab.hi
    if x.is_integer:
        if (hi - lo).is_Integer and hi - lo < 64:
            yield sp.Add(*(expr.xreplace({x: lo + k}) for k in range(hi - lo + 1)))
        expr = expr.replace(
            sp.binomial, lambda n, k: sp.factorial(n) / sp.factorial(k) / sp.factorial(n - k)
        )
        if lo.free_symbols:
            expr, lo, hi = expr.xreplace({x: x + lo}), sp.S.Zero, hi - lo
            inner = outer.given(*inside(x, lo, hi))
    whole = tidy(expr, inner)
    if not x.is_integer:
        yield _kernel(whole, x, lo, hi, inner, outer)
        if is_small(whole) and (terms := sp.expand_mul(whole)).is_Add:
            values = [_kernel(term, x, lo, hi, inner, outer) for term in terms.args]
            yield None if None in values else sp.Add(*values)
    constant, varying = whole.as_independent(x, as_Add=False)
    if varying.is_polynomial(x) and is_small(varying) and not x.is_integer:
        primitive = sp.Poly(varying, x).integrate().as_expr()
        yield constant * (primitive.xreplace({x: hi}) - primitive.xreplace({x: lo}))
    if deadline is None:
        return
    used = sp.Tuple(varying, lo, hi, *outer.relations).free_symbols - {x}
    real = sp.Symbol(x.name, real=True)
    posed = varying.xreplace({x: real})
    problem = Problem(
        expr=posed,
        variable=real,
        intervals=((lo, hi),),
        written=posed,
        parameters=tuple(sorted(used, key=str)),
        relations=outer.relations,
        discrete=bool(x.is_integer),
    )
    try:
        yield constant * (MassFormulas if x.is_integer else Formulas)(problem).normalizer(deadline)
    except SymsampleError as error:
        if isinstance(error, InvalidDensityError) and "not integrable" in str(error):
            raise
    search = sp.summation if x.is_integer else sp.integrate
    signed = {s: sp.Dummy(positive=True) for s in used if outer.sign(s) == 1}
    task = sp.Tuple(varying, (x, lo, hi)).xreplace(signed)
    found = deadline.attempt(lambda: sp.simplify(search(*task)), 0.5)
    if found is not None and not found.has(sp.Piecewise):
        value = constant * found.xreplace({dummy: s for s, dummy in signed.items()})
        # No rule has proved the conditions under which SymPy's result holds.
        yield value if _holds_at_edges(value, expr, x, Slab(lo, hi, ()), outer) else None


def _gamma(argument: sp.Expr) -> sp.Expr:
    return sp.gamma(shielded(argument) if argument.is_Rational else sp.expand(argument))


def _kernel(
    expr: sp.Expr, x: sp.Symbol, lo: sp.Expr, hi: sp.Expr, inner: Assumptions, outer: Assumptions
) -> sp.Expr | None:
    """The Gaussian integral and Euler's two, with any coefficients whose signs are proved."""
    powers, exponent = split(expr, inner)
    constant, at_lo, at_hi = sp.S.One, sp.S.One, sp.S.One
    for base, power in powers.items():
        slope = base.diff(x)
        if not base.has(x):
            fixed, moving = power.as_independent(x, as_Add=True)
            constant, exponent = constant * base**fixed, exponent + moving * sp.log(base)
        elif power.has(x) or slope.has(x):
            return None
        elif not lo.is_infinite and sp.expand(base.xreplace({x: lo})) == 0:
            constant, at_lo = constant * slope**power, at_lo + power
        elif not hi.is_infinite and sp.expand(base.xreplace({x: hi})) == 0:
            constant, at_hi = constant * (-slope) ** power, at_hi + power
        else:
            return None
    if not is_small(exponent):
        return None
    w = sp.Dummy(positive=True)  # the distance from a finite end
    place = lo + w if not lo.is_infinite else hi - w if not hi.is_infinite else w
    terms = sp.collect(sp.expand(exponent.xreplace({x: place})), w, sp.factor, evaluate=False)
    constant *= sp.exp(terms.pop(sp.S.One, 0))
    terms = {shape: weight for shape, weight in terms.items() if weight != 0}
    if any(weight.has(w) for weight in terms.values()):
        return None
    if lo.is_infinite and hi.is_infinite:
        a, b = -terms.pop(w**2, sp.S.Zero), terms.pop(w, 0)
        if terms or not outer.signs(a) <= {0, 1} or a == 0:
            return None
        return constant * sp.sqrt(sp.pi / a) * sp.exp(b**2 / (4 * a))
    if not (lo.is_infinite or hi.is_infinite):
        if terms or outer.sign(at_lo) != 1 or outer.sign(at_hi) != 1:
            return None
        beta = _gamma(at_lo) * _gamma(at_hi) / _gamma(at_lo + at_hi)
        return constant * beta * (hi - lo) ** (at_lo + at_hi - 1)
    if len(terms) != 1:
        return None
    ((shape, weight),) = terms.items()
    base, degree = shape.as_base_exp()
    order, side = (at_lo + at_hi - 1) / degree, outer.sign(degree)
    if base != w or not side or outer.sign(order) != 1 or outer.sign(weight) != -1:
        return None
    return constant * _gamma(order) * (-weight) ** -order / (side * degree)


def _confirmed(value: sp.Expr, expr: sp.Expr, x: sp.Symbol, slab: Slab, known: Assumptions) -> bool:
    points = known.samples(4) if known.symbols else [{}]
    with mpmath_digits(50):
        for point in points:
            true = _in_numbers(expr, x, slab, point, settled=False)
            if not abs(value_at(value, point) - true) <= 1e-7 * abs(true):
                return False
    return bool(points)


def _holds_at_edges(
    value: sp.Expr, expr: sp.Expr, x: sp.Symbol, slab: Slab, known: Assumptions
) -> bool:
    """False where it is not real, or differs from a quadrature that has settled."""
    with mpmath_digits(50):
        for point in known.edge_samples[:_MOST_EDGES]:
            true = _in_numbers(expr, x, slab, point, settled=True)
            if Typed(value, list(point)).ball(*point.values()) is NoValue.NOT_REAL:
                return False
            if abs(value_at(value, point) - true) > 1e-6 * abs(true) + 1e-60:
                return False
    return True


def _in_numbers(
    expr: sp.Expr, x: sp.Symbol, slab: Slab, point: Substitution, *, settled: bool
) -> Any:
    f = precise(expr, [x], point, underflow=mpmath.mpf(0))
    lo, hi = (value_at(end, point) for end in (slab.lo, slab.hi))
    if x.is_integer:
        return series(f, lo, hi, 300 if settled else 20_000)
    return integral(f, lo, hi, settled=settled)


def quadratic_form(
    exponent: sp.Expr, xs: Sequence[sp.Symbol]
) -> tuple[sp.Matrix, sp.Matrix, sp.Expr] | None:
    """(A, b, c) with exponent = c + b'x - x'Ax/2, if it has that form."""
    if not exponent.is_polynomial(*xs):
        return None
    gradient = sp.Matrix([exponent.diff(x) for x in xs])
    curvature = -gradient.jacobian(xs).applyfunc(sp.expand)
    if curvature.has(*xs):
        return None
    origin = dict.fromkeys(xs, sp.S.Zero)
    return curvature, gradient.xreplace(origin), exponent.xreplace(origin)


def pivots(matrix: sp.Matrix, known: Assumptions) -> list[sp.Expr] | None:
    """The pivots of a symmetric matrix, if they prove it positive definite."""
    found = []
    while matrix.rows:
        pivot = sp.factor(matrix[0, 0])
        if known.sign(pivot) != 1:
            return None
        found.append(pivot)
        matrix = (matrix[1:, 1:] - matrix[1:, 0] * matrix[0, 1:] / pivot).applyfunc(sp.cancel)
    return found


def gaussian_total(space: Space, cell: Cell, xs: Sequence[sp.Symbol]) -> sp.Expr | None:
    """The integral of a Gaussian, by exact linear algebra; None for another formula."""
    if cell.walls or any(x.is_integer for x in xs):
        return None
    known = space.known((), *(cell.expr.free_symbols - set(xs)))
    constant, varying = cell.expr.as_independent(*xs, as_Add=False)
    form = quadratic_form(log_of(varying, known), xs)
    if form is None or (diagonal := pivots(form[0], known)) is None:
        return None
    curvature, slope, level = form
    peak = level + slope.dot(curvature.LUsolve(slope)) / 2
    volume = sp.sqrt((2 * sp.pi) ** len(xs) / sp.factor(sp.Mul(*diagonal)))
    return tidy(constant * volume * sp.exp(sp.factor(peak)), known)
