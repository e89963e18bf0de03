"""F(k) - F(k - 1), by the recurrences of its functions, in a form that does not cancel."""

import sympy as sp

from symsample._derive.measured import expanded, factored
from symsample._model.budget import SECOND, attempt, charge

_LONGEST_SHIFT = 8


def backward_difference(steps: sp.Expr, k: sp.Symbol) -> sp.Expr:
    """The masses of a CDF on the integers. It holds wherever F(k) and F(k - 1) are defined."""
    plain = steps - steps.xreplace({k: k - 1})
    tidy = attempt(lambda: _by_recurrences(steps, k) or _as_product(plain, k), SECOND)
    return plain if tidy is None else tidy


def _as_product(difference: sp.Expr, k: sp.Symbol) -> sp.Expr:
    if difference.is_rational_function(k):
        return factored(difference)
    charge(difference, 30)
    return sp.factor_terms(sp.expand_power_exp(difference))


def _by_recurrences(steps: sp.Expr, k: sp.Symbol) -> sp.Expr | None:
    """Write the calls of F(k) through those of F(k - 1); None unless some of them cancel."""
    calls = sorted(steps.atoms(sp.Function), key=sp.default_sort_key)
    raised = {call: rule for call in calls if (rule := _from_previous(call, k)) is not None}
    sums = {c.xreplace({k: k - 1}) for c in raised if not isinstance(c, sp.gamma | sp.factorial)}
    if not raised:
        return None
    difference = steps.xreplace(raised) - steps.xreplace({k: k - 1})
    kernels = {
        part: sp.Dummy()
        for part in sorted(difference.atoms(sp.Function, sp.Pow), key=sp.default_sort_key)
        if not (part.is_Pow and part.exp.is_Integer)
    }
    product = factored(difference.xreplace(kernels))
    product = product.xreplace({symbol: part for part, symbol in kernels.items()})
    sums = {call for call in sums if not isinstance(call, sp.beta)}
    # A power of a CDF keeps its sums, but in a factor whose terms have one sign.
    mixed = [part for part in sp.Mul.make_args(product) if part.has(*sums)]
    if product.is_Add or any(_has_both_signs(part) for part in mixed):
        return None
    return sp.powsimp(product, combine="exp")


def _has_both_signs(expr: sp.Expr) -> bool:
    return len({term.could_extract_minus_sign() for term in sp.Add.make_args(expr)}) > 1


def _from_previous(call: sp.Expr, k: sp.Symbol) -> sp.Expr | None:
    """`call` in terms of itself at k - 1, if there is a rule for the way its arguments move."""
    before = call.xreplace({k: k - 1})
    if type(before) is not type(call) or not call.has(k):
        return None
    if not all(isinstance(arg, sp.Expr) for arg in call.args):
        return None
    shifts = tuple(expanded(new - old) for new, old in zip(call.args, before.args, strict=True))
    a, *others = before.args
    if isinstance(call, sp.atan):
        return before + sp.atan2(shifts[0], 1 + a * call.args[0])
    if isinstance(call, sp.gamma | sp.factorial):
        (n,), a = shifts, a + int(isinstance(call, sp.factorial))
        return before * sp.rf(a, n) if n.is_Integer and abs(n) <= _LONGEST_SHIFT else None
    if isinstance(call, sp.uppergamma | sp.lowergamma) and shifts == (1, 0):
        (z,), sign = others, 1 if isinstance(call, sp.uppergamma) else -1
        return a * before + sign * z**a * sp.exp(-z)
    if isinstance(call, sp.harmonic) and shifts[0] == 1 and not any(shifts[1:]):
        return before + (a + 1) ** -(others[0] if others else 1)
    if isinstance(call, sp.zeta) and shifts == (0, 1):
        return before - others[0] ** -a
    if isinstance(call, sp.polygamma) and shifts == (0, 1) and a.is_Integer:
        return before + (-1) ** a * sp.factorial(a) * others[0] ** (-a - 1)
    if isinstance(call, sp.beta | sp.betainc | sp.betainc_regularized) and not any(shifts[2:]):
        return _from_previous_beta(before, shifts[:2])
    return None


def _from_previous_beta(before: sp.Expr, shifts: tuple[sp.Expr, ...]) -> sp.Expr | None:
    """Each rule is the integral of the derivative of t**p*(1 - t)**q."""
    a, b, *ends = before.args

    def rise(p: sp.Expr, q: sp.Expr) -> sp.Expr:
        lo, hi = (sp.S.Zero if t in (0, 1) else t**p * (1 - t) ** q for t in ends or (0, 1))
        return hi - lo

    if isinstance(before, sp.betainc_regularized):
        rises = {
            (1, 0): -rise(a, b) / a,
            (0, 1): rise(a, b) / b,
            (1, -1): -rise(a, b - 1) / a,
            (-1, 1): rise(a - 1, b) / b,
        }
        scale = sp.gamma(a + b) / (sp.gamma(a) * sp.gamma(b))
        return before + scale * rises[shifts] if shifts in rises else None
    if shifts == (1, 0):
        return (a * before - rise(a, b)) / (a + b)
    if shifts == (0, 1):
        return (b * before + rise(a, b)) / (a + b)
    if shifts == (1, -1):
        return (a * before - rise(a, b - 1)) / (b - 1)
    if shifts == (-1, 1):
        return (b * before + rise(a - 1, b)) / (a - 1)
    return None
