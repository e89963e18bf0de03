"""Shorter spellings of results in parameters, as a textbook would print them."""

from collections.abc import Callable, Iterator

import sympy as sp

from symsample._derive import measured
from symsample._derive.algebra import power
from symsample._derive.oracle import Oracle
from symsample._derive.parameters import HELD, Judge, is_constant, region_of, renamed
from symsample._model.budget import SECOND, attempt, charge

_LONGEST_FACTORED = 40
_LONGEST_RESPELT = 150
_WORK = 0.25 * SECOND


def tidy(expr: sp.Expr) -> sp.Expr:
    """An equal formula, on the support and in the region of its parameters."""
    region = region_of(expr)
    return expr if region is None else _if_affordable(expr, lambda: _visit(expr, region))


def textbook(expr: sp.Expr) -> sp.Expr:
    """`tidy`, with like powers joined too: (x/b)**a. The rules take these apart again."""
    region = region_of(expr)
    if region is None:
        return expr
    return _if_affordable(expr, lambda: _joined(_visit(_visit(expr, region), region), region))


def _if_affordable(expr: sp.Expr, respell: Callable[[], sp.Expr]) -> sp.Expr:
    respelt = attempt(respell, _WORK)
    return expr if respelt is None else respelt


def _rebuilt(node: sp.Expr, args: list[sp.Expr]) -> sp.Expr:
    if tuple(args) == node.args:
        return node
    held = isinstance(node, (*HELD, sp.Piecewise, sp.LambertW)) or node.is_Relational
    return node.func(*args, evaluate=False) if held else node.func(*args)


def _visit(node: sp.Expr, region: Judge) -> sp.Expr:
    if not node.args or region_of(node) is None:
        return node
    if node not in region.respelt:
        region.respelt[node] = _respelt(node, region)
    return region.respelt[node]


def _respelt(node: sp.Expr, region: Judge) -> sp.Expr:
    node = _rebuilt(node, [_visit(arg, region) for arg in node.args])
    node = _without_abs(node, region)
    if node.is_Pow and not node.exp.is_Integer and is_constant(node):
        return _without_abs(_by_factors(node, region), region)
    if node.is_Pow and not node.exp.is_Integer and node.base.is_Mul:
        outside = [f for f in node.base.args if is_constant(f) and region.signs(f) == {1}]
        outside = [f for f in outside if f.is_Pow and not f.exp.is_number]
        inside = sp.Mul(*(f for f in node.base.args if f not in outside)) ** node.exp
        taken_out = sp.Mul(*(_by_factors(f**node.exp, region) for f in outside))
        return min([node, taken_out * inside], key=_size)
    if is_constant(node) and _is_sum_of_fractions(node):
        return _upright(measured.factored(node), region)
    if isinstance(node, sp.exp) and node.exp.is_Mul:
        logs = [f for f in node.exp.args if isinstance(f, sp.log) and is_constant(f)]
        if len(logs) == 1 and region.signs(logs[0].args[0]) == {1}:
            return logs[0].args[0] ** (node.exp / logs[0])
    if not (node.is_Add or node.is_Mul) or _size(node) > _LONGEST_RESPELT:
        return node
    # Functions are hidden, so that SymPy neither expands them nor undoes the work inside.
    calls = sorted(node.atoms(sp.Function) - node.atoms(sp.exp), key=sp.default_sort_key)
    masks = {call: sp.Dummy(f"call{k:03}") for k, call in enumerate(calls)}
    back = {mask: call for call, mask in masks.items()}
    spellings = [renamed(form, back) for form in _spellings(node.xreplace(masks))]
    if node.is_Mul and node.has(sp.gamma, sp.beta):
        spellings += _gamma_spellings(node)
    return _upright(min([node, *spellings], key=_size), region)


def _without_abs(node: sp.Expr, region: Judge) -> sp.Expr:
    """SymPy writes the root of a square with Abs, whose sign the region may know."""
    signs = {size: region.signs(size.args[0]) - {0} for size in node.atoms(sp.Abs)}
    return node.xreplace({size: min(s) * size.args[0] for size, s in signs.items() if len(s) == 1})


def _is_sum_of_fractions(node: sp.Expr) -> bool:
    if not (node.is_Add and node.is_rational_function() and _has_low_degree(node)):
        return False
    return all(term.as_numer_denom()[1].has(sp.Add) for term in node.args)


def _upright(node: sp.Expr, region: Judge) -> sp.Expr:
    """A product with its sums turned to be positive, or to start with 1, where the signs cancel."""
    if not node.is_Mul:
        return node
    factors, turned = [], 0
    for factor in node.args:
        base, exponent = factor.args if factor.is_Pow else (factor, sp.S.One)
        if base.is_Add and exponent.is_Integer:
            is_decay = base.as_coeff_Add()[0] == -1 and any(
                isinstance(term, sp.exp) and term.exp.could_extract_minus_sign()
                for term in base.args
            )
            if is_decay or (is_constant(base) and region.signs(base) == {-1}):
                base, turned = -base, turned + int(exponent)
        factors.append(base**exponent)
    if turned % 2 and not node.as_coeff_Mul()[0].is_negative:
        return node
    return sp.Mul(sp.S.NegativeOne**turned, *factors)


def _size(expr: sp.Basic) -> int:
    """The length as printed, roughly."""
    return measured.operations(expr)


def _spellings(node: sp.Expr) -> Iterator[sp.Expr]:
    charge(node, 4)
    yield sp.powsimp(node, combine="exp")
    if not any(factor.as_base_exp()[0].is_Add for factor in sp.Mul.make_args(node)):
        return
    charge(node, 20)
    yield sp.factor_terms(node)
    yield sp.powsimp(sp.together(node), combine="exp")
    if _has_low_degree(node):
        yield sp.powsimp(measured.multiplied_out(node, deep=False), combine="exp")
        if node.is_rational_function():
            yield measured.factored(node)


def _has_low_degree(node: sp.Expr) -> bool:
    exponents = (p.exp for p in node.atoms(sp.Pow) if p.exp.is_Integer)
    return _size(node) <= _LONGEST_FACTORED and all(abs(e) <= 8 for e in exponents)


def _gamma_spellings(node: sp.Expr) -> list[sp.Expr]:
    """Recurrences of the gamma function, and B(a, a) = 2**(1 - 2 a) B(1/2, a)."""
    constant = sp.Mul(*(factor for factor in node.args if is_constant(factor)))
    rest = sp.Mul(*(factor for factor in node.args if not is_constant(factor)))
    halves = {
        b: 2 ** (1 - 2 * b.args[0]) * sp.beta(sp.S.Half, b.args[0], evaluate=False)
        for b in constant.atoms(sp.beta)
        if b.args[0] == b.args[1]
    }
    twos = {p: 2 ** (2 * p.exp) for p in constant.atoms(sp.Pow) if p.base == 4}
    forms = [sp.powsimp(constant.xreplace(halves | twos), combine="exp")] if halves else []
    gammas = constant.atoms(sp.gamma)
    charge(constant, 50)
    if gammas and all(abs(n.p) <= 8 and n.q <= 4 for g in gammas for n in g.atoms(sp.Rational)):
        forms += [] if constant.has(*HELD) else [sp.gammasimp(constant)]
    return [form * rest for form in forms]


def _by_factors(node: sp.Expr, region: Judge) -> sp.Expr:
    """A power of a constant, factor by factor: sqrt(g**2 - 2*g + 1) is 1 - g for g < 1."""
    if not node.is_Pow:
        return node
    base = node.base
    if base.is_Add and base.is_rational_function() and _has_low_degree(base):
        base = measured.factored(base)
    result = sp.S.One
    for factor in sp.Mul.make_args(base):
        inner, exponent = factor.args if factor.is_Pow else (factor, sp.S.One)
        signs = region.signs(inner)
        if signs not in ({1}, {-1}):
            return node
        result *= power(min(signs) * inner, Oracle().multiply(exponent, node.exp))
    return min([result, node], key=lambda form: _size(form) - 2 * (form is result))


def _joined(node: sp.Expr, region: Judge) -> sp.Expr:
    if not node.args or region_of(node) is None:
        return node
    node = _rebuilt(node, [_joined(arg, region) for arg in node.args])
    if not node.is_Mul:
        return node
    groups: dict[sp.Expr, list[tuple[sp.Expr, int]]] = {}
    others = []
    for factor in node.args:
        if factor.is_Pow and not factor.exp.is_number:
            opposite = measured.multiplied_out(-factor.exp)
            side = -1 if opposite in groups or factor.exp.could_extract_minus_sign() else 1
            groups.setdefault(factor.exp if side > 0 else opposite, []).append((factor.base, side))
        else:
            others.append(factor)
    for exponent, members in groups.items():
        # One base may be of unknown sign: it is positive wherever the formula is real.
        if len(members) == 1 or sum(region.signs(base) != {1} for base, _ in members) > 1:
            others += [base ** (side * exponent) for base, side in members]
        else:
            others.append(sp.Mul(*(base**side for base, side in members)) ** exponent)
    return min([sp.Mul(*others), node], key=_size)
