"""Gaussian laws in any dimension: x = mean + L z, for a Cholesky factor L of the covariance.

Needs: a log-density that is a quadratic form on all of space. Costs: a normal for each variable,
and a matrix product. Fails: if the form is not negative definite.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import sympy as sp
from flint import arb, arb_mat

from symsample._audit.typed import NoValue
from symsample._codegen.printer import float_text
from symsample._derive.measured import factored
from symsample._enclose.precision import working_precision
from symsample._enclose.translate import number
from symsample._kernels.rows import Values
from symsample._model.budget import SECOND, attempt, size, spend
from symsample._model.errors import InvalidDensityError, UnsupportedError
from symsample._model.literals import readable
from symsample._model.steps import Equation, Step, step
from symsample._nesting.truth import Truth
from symsample._nesting.unit import Body, Unit

_LARGEST_SHOWN = 4
_LARGEST_ENTRY = 120  # nodes
_DEFINITE = "the covariance must be positive definite"


def quadratic_form(
    expr: sp.Expr, variables: Sequence[sp.Symbol]
) -> tuple[sp.Matrix, sp.Matrix, sp.Expr] | None:
    """(A, b, c) if expr is c*exp(b.x - x.A.x/2)."""
    scale, exponent = sp.S.One, sp.S.Zero
    for factor in sp.Mul.make_args(expr):
        if isinstance(factor, sp.exp):
            exponent += factor.args[0]
        elif factor.has(*variables):
            return None
        else:
            scale *= factor
    is_low = all(
        not p.exp.is_Integer or p.exp <= 2 for p in exponent.atoms(sp.Pow) if p.base.has(*variables)
    )
    if not (is_low and exponent.is_polynomial(*variables)):
        return None
    d, place = len(variables), {variable: k for k, variable in enumerate(variables)}
    precision, linear = sp.zeros(d, d), sp.zeros(d, 1)
    for term in sp.Add.make_args(sp.expand(exponent, power_base=False, power_exp=False)):
        weight, monomial = term.as_independent(*variables, as_Add=False)
        axes = [
            place[v] for v, n in monomial.as_powers_dict().items() if v in place for _ in range(n)
        ]
        if len(axes) > 2:
            return None
        if len(axes) == 2:
            precision[axes[0], axes[1]] -= weight
            precision[axes[1], axes[0]] -= weight
        elif axes:
            linear[axes[0]] += weight
        else:
            scale *= sp.exp(weight)
    return precision, linear, scale


def rows_code(matrix: Values) -> str:
    """A matrix as code."""
    rows = (", ".join(map(float_text, row)) for row in matrix.tolist())
    return "np.array([\n" + "".join(f"    [{row}],\n" for row in rows) + "])"


def from_moments(prefix: str, mean: Values, covariance: Values) -> Unit:
    """The normal law with this mean and covariance."""
    try:
        factor = np.linalg.cholesky(covariance)
    except np.linalg.LinAlgError:
        least = np.linalg.eigvalsh(covariance)[0]
        raise InvalidDensityError(
            f"the covariance is not positive definite: it has the eigenvalue {least:.3g}. "
            "For a singular law, transform fewer normals."
        ) from None
    return _unit(prefix, mean, factor, [])


def _unit(prefix: str, mean: Values, factor: Values, steps: list[Step]) -> Unit:
    body, name = Body(prefix, ()), prefix.upper()
    tables = f"{name}MEAN = np.array({mean.tolist()})\n{name}FACTOR = {rows_code(factor)}"
    call = f"draw_gaussian({body.size}, rng, {name}MEAN, {name}FACTOR)"
    shown = sp.ImmutableMatrix(factor).evalf(5)
    matrix = [": ", Equation(sp.Symbol("L"), shown)] if len(mean) <= _LARGEST_SHOWN else []
    steps.append(
        step(
            "Cholesky",
            "A draw is the mean plus L times independent normals, where L times its transpose is "
            "the covariance",
            *matrix,
            ".",
        )
    )
    blocks = (tables, *body.blocks("A multivariate normal.", call))
    return Unit(prefix, (), (False,) * len(mean), "transformation", "proved", blocks, tuple(steps))


def is_positive_definite(matrix: sp.Matrix) -> bool:
    """Whether that is proved of a symmetric matrix of numbers."""
    return _bits_for(matrix) is not None


def _bits_for(matrix: sp.Matrix) -> int | None:
    """A precision at which all the pivots are positive, with digits to spare."""
    for bits in (256, 2048, 16384):
        with working_precision(bits):
            pivots = _pivots(arb_mat(*matrix.shape, [number(entry) for entry in matrix]))
            if any(pivot <= 0 for pivot in pivots):
                break
            if all(pivot.rel_accuracy_bits() > 128 for pivot in pivots):
                return bits
    return None


def from_form(
    prefix: str, precision: sp.Matrix, linear: sp.Matrix, scale: sp.Expr, truth: Truth
) -> Unit:
    """The law proportional to exp(linear.x - x.precision.x/2)."""
    d, shown = precision.rows, sp.ImmutableMatrix(precision.applyfunc(readable))
    matrix = [", with the precision matrix ", shown] if d <= _LARGEST_SHOWN else []
    found = step(
        "Quadratic form", "The log-density is quadratic, so the law is normal", *matrix, "."
    )
    if precision.free_symbols | linear.free_symbols | scale.free_symbols:
        return _with_parameters(prefix, precision, linear, scale, found)
    centre, factor, mass = moments(precision, linear, scale)
    _audit(centre, factor, truth)
    return replace(_unit(prefix, centre, factor, [found]), mass=lambda: mass)


def moments(precision: sp.Matrix, linear: sp.Matrix, scale: sp.Expr) -> tuple[Values, Values, arb]:
    """The mean, the Cholesky factor of the covariance, and the mass, for a form of numbers."""
    d = precision.rows
    if (bits := _bits_for(precision)) is None:
        raise InvalidDensityError(
            "the density is not integrable: its quadratic form is not negative definite, so "
            "the covariance is not positive definite."
        )
    with working_precision(bits):
        matrix_balls = arb_mat(d, d, [number(entry) for entry in precision])
        if not number(scale) > 0:
            raise InvalidDensityError(
                f"the density is zero or negative: it has the factor {readable(scale)}."
            )
        covariance, pull = matrix_balls.inv(), arb_mat(d, 1, [number(entry) for entry in linear])
        mean = covariance * pull
        mass = number(scale) * ((pull.transpose() * mean)[0, 0] / 2).exp()
        mass *= ((2 * arb.pi()) ** d / matrix_balls.det()).sqrt()
        factor = _cholesky(covariance)
    centre = np.array([float(entry) for entry in mean.entries()])
    if not (np.isfinite(centre).all() and np.isfinite(factor).all()):
        raise UnsupportedError("the law has real mass beyond the largest double. Rescale it.")
    return centre, factor, mass


def _audit(mean: Values, factor: Values, truth: Truth) -> None:
    """At mean + factor @ z, the typed log-density must have fallen by z @ z/2."""
    peak = truth(dict(zip(truth.names, mean, strict=True)))
    if isinstance(peak, NoValue) or not factor.diagonal().all():
        return
    with np.errstate(all="ignore"):
        # Rounding a point moves it by so many standard deviations.
        blur = 1e-15 * np.abs(np.linalg.inv(factor)) @ (np.abs(mean) + 4 * np.abs(factor).sum(1))
        slack = 1e-9 + 8 * blur.sum() + blur @ blur
    with working_precision(256):
        log_peak = peak.log()
    for z in np.random.default_rng(0).standard_normal((3, mean.size)):
        true = truth.log_at(point := mean + factor @ z, log_peak)
        if true is not None and abs(true + z @ z / 2) > slack:
            raise truth.failure("the normal law that was found", point)


def _eliminated(matrix: arb_mat) -> list[list[arb]]:
    """The upper triangle that Gaussian elimination leaves."""
    rows = matrix.tolist()
    for k, pivot_row in enumerate(rows):
        for row in rows[k + 1 :]:
            ratio = row[k] / pivot_row[k]
            row[k:] = [
                entry - ratio * above for entry, above in zip(row[k:], pivot_row[k:], strict=True)
            ]
    return list(rows)


def _pivots(matrix: arb_mat) -> list[arb]:
    return [row[k] for k, row in enumerate(_eliminated(matrix))]


def _cholesky(matrix: arb_mat) -> Values:
    """In ball arithmetic, so that an ill-conditioned form loses nothing."""
    rows = _eliminated(matrix)
    return np.array(
        [
            [float(e / row[k].sqrt()) * (j >= k) + 0.0 for j, e in enumerate(row)]
            for k, row in enumerate(rows)
        ]
    ).T


def _with_parameters(
    prefix: str, precision: sp.Matrix, linear: sp.Matrix, scale: sp.Expr, found: Step
) -> Unit:
    """The scale is a number times exponentials: other factors in parameters are taken off."""
    symbols = precision.free_symbols | linear.free_symbols | scale.free_symbols
    body = Body(prefix, (symbol.name for symbol in symbols))
    if scale.is_negative:
        raise InvalidDensityError(f"the density is negative: it has the factor {readable(scale)}.")
    solved = attempt(lambda: _in_closed_form(precision, linear), SECOND / 2)
    if solved is None:
        how, call = (
            "is factored for each row of parameters",
            _factored_by_rows(body, precision, linear),
        )
    else:
        how, call = "is factored in closed form", _from_conditionals(body, *solved)
    blocks = body.blocks("A multivariate normal for each row.", call)
    return Unit(
        prefix,
        body.parameters,
        (False,) * precision.rows,
        "transformation",
        "proved",
        blocks,
        (found, step("Cholesky", f"The precision matrix {how}.")),
    )


def _in_closed_form(precision: sp.Matrix, linear: sp.Matrix) -> tuple[sp.Matrix, sp.Matrix] | None:
    """Rows of pivots and regressions on later variables, and the mean; None if they grow long.

    Elimination cancels in doubles where variables are nearly tied, but not in formulas.
    """
    spend(15 * precision.rows**3)
    d, rows = precision.rows, precision.row_join(linear).applyfunc(factored)
    for k in range(d):
        if rows[k, k] == 0:
            return None
        for j in range(k + 1, d + 1):
            rows[k, j] = factored(rows[k, j] / rows[k, k])
            for i in range(k + 1, min(j + 1, d)):
                rows[i, j] = factored(rows[i, j] - rows[k, i] * rows[k, k] * rows[k, j])
        if max(map(size, rows)) > _LARGEST_ENTRY:
            return None
    mean = rows[:, d]
    for k in reversed(range(d)):
        mean[k] = factored(mean[k] - sum(rows[k, j] * mean[j] for j in range(k + 1, d)))
    return (rows, mean) if max(map(size, mean)) <= _LARGEST_ENTRY else None


def _from_conditionals(body: Body, rows: sp.Matrix, mean: sp.Matrix) -> str:
    d = rows.rows
    tests = dict.fromkeys(
        body.code(rows[k, k]) for k in range(d) if not (rows[k, k].is_number and rows[k, k] > 0)
    )
    body.checks += [body.requirement(f"np.isfinite(np.log({t}))", _DEFINITE) for t in tests]
    z = body.fresh("noise")
    body.lines.append(f"{z} = rng.standard_normal(({body.size}, {d})).T")
    for k in reversed(range(d)):
        pulls = [
            f" + ({body.code(-rows[k, j])})*{z}[{j}]" for j in range(k + 1, d) if rows[k, j] != 0
        ]
        body.lines.append(f"{z}[{k}] = {z}[{k}]/np.sqrt({body.code(rows[k, k])}){''.join(pulls)}")
    columns = (f"{z}[{k}]" + f" + ({body.code(m)})" * (m != 0) for k, m in enumerate(mean))
    return f"[{', '.join(columns)}]"


def _factored_by_rows(body: Body, precision: sp.Matrix, linear: sp.Matrix) -> str:
    def code(matrix: sp.Matrix) -> str:
        rows = ", ".join(f"[{', '.join(map(body.code, row))}]" for row in matrix.tolist())
        return f"matrix_rows([{rows}])"

    least = body.fresh("least")
    advice = "doubles cannot factor a covariance that is singular or nearly so; use subs"
    body.checks += [
        f"{least} = least_scaled_eigenvalue({code(precision)})",
        body.requirement(f"{least} > -1e-12", _DEFINITE),
        body.requirement(f"{least} > 1e-9", advice),
    ]
    return f"draw_gaussian_rows({body.size}, rng, {code(precision)}, {code(linear.T)})"
