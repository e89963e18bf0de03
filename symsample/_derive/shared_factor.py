"""The factor of a density that is free of the variable, and so plays no part in its law."""

from collections.abc import Sequence
from dataclasses import replace

import sympy as sp

from symsample._derive.numeric import sign_at
from symsample._derive.oracle import Stuck
from symsample._derive.segments import stretch_of
from symsample._model.problem import Piece


def common_factor(pieces: Sequence[Piece], x: sp.Symbol) -> tuple[sp.Expr, list[Piece]]:
    """The constants other than fractions that all occupied pieces share, and what they leave."""
    products = [sp.Mul.make_args(piece.expr) for piece in pieces if piece.expr != 0]
    shared = [
        factor
        for factor in (products[0] if products else ())
        if not (factor.has(x) or factor.is_Rational) and all(factor in p for p in products)
    ]

    def without(piece: Piece) -> Piece:
        rest = (factor for factor in sp.Mul.make_args(piece.expr) if factor not in shared)
        return replace(piece, expr=sp.Mul(*rest))

    return sp.Mul(*shared), [without(piece) if shared else piece for piece in pieces]


def positive_factor(pieces: Sequence[Piece], x: sp.Symbol) -> tuple[sp.Expr, list[Piece]]:
    """The same for a density that is known not to be negative, with the factor made positive."""
    factor, shapes = common_factor(pieces, x)
    sign = sign_at(factor)
    if sign is None:  # the rest has the factor's sign
        signs = (stretch_of(x, shape).sign(shape.expr) for shape in shapes)
        sign = next(filter(None, signs), None)
    if not sign:
        raise Stuck
    return sign * factor, [replace(shape, expr=sign * shape.expr) for shape in shapes]
