"""Read a formula from text, by recursive descent. No part of the text is ever run.

From the loosest binding to the tightest: or, and, not, comparisons, sums, products (with or
without a sign), leading signs, powers, factorials. SymPy's constructors would pass a string to
`eval`, so they are given SymPy objects only.
"""

import difflib
import re
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager

import sympy as sp

from symsample._model import arithmetic, vocabulary
from symsample._model.ambiguity import refuse_ambiguity, uncalled_names
from symsample._model.decimals import released
from symsample._model.errors import InvalidDensityError, SymsampleError
from symsample._model.literals import LONG_SUM
from symsample._model.tokens import CLOSERS, ROOT, Token, spelt_out, tokenize, unreadable

DEEPEST_NESTING = 50

_COMPARISONS = {"<": sp.Lt, "<=": sp.Le, ">": sp.Gt, ">=": sp.Ge, "==": sp.Eq, "!=": sp.Ne}
_DECIMAL_COMMA = " If that is a decimal comma, write a point: 0.5."


def parse_formula(text: str, symbols: Iterable[sp.Symbol] = ()) -> sp.Basic:
    """The expression or condition that `text` spells.

    A name means the one of `symbols` that has it, else a constant, else a new plain symbol.

    Examples
    --------
    >>> parse_formula("2x^2 e^-|x|")
    2*x**2*exp(-Abs(x))
    """
    return _Parser(text, symbols).parse()


class _Parser:
    def __init__(self, text: str, symbols: Iterable[sp.Symbol]) -> None:
        self.text = text
        self.tokens = tokenize(text)
        self.symbols = {spelt_out(symbol.name): symbol for symbol in symbols}
        self.uncalled = uncalled_names(self.tokens)
        self.is_long = len(self.tokens) > 20 * LONG_SUM
        self.index = 0
        self.depth = 0
        self.within_bars = False

    def parse(self) -> sp.Basic:
        if self.next.kind == "end":
            raise InvalidDensityError("the formula is empty. Write one, such as exp(-x^2/2).")
        refuse_ambiguity(self.text, self.tokens, self.symbols)
        try:
            whole = self.whole()
            if getattr(whole, "is_number", False):  # a limit or a value, rather than a factor
                arithmetic.check_range(whole)
            return released(whole)
        except _SyntaxError as fault:
            raise unreadable(self.text, fault.position, fault.cause) from None
        except SymsampleError as error:
            raise unreadable(self.text, self.last.start, str(error)) from None
        except Exception as error:  # SymPy and mpmath fail on nonsense in many ways
            cause = " ".join(str(error).split()).rstrip(".") or type(error).__name__
            raise unreadable(self.text, self.last.start, f"it has no value ({cause}).") from None

    # Moving through the tokens

    @property
    def next(self) -> Token:
        return self.tokens[self.index]

    @property
    def last(self) -> Token:
        return self.tokens[max(0, self.index - 1)]

    def accept(self, *signs: str) -> bool:
        found = self.next.kind == "sign" and self.next.text in signs
        self.index += found
        return found

    @contextmanager
    def nested(self, *, within_bars: bool) -> Iterator[None]:
        if self.depth >= DEEPEST_NESTING:
            raise self.fault(f"it is nested too deeply: the limit is {DEEPEST_NESTING} levels.")
        outer, self.within_bars = self.within_bars, within_bars
        self.depth += 1
        yield
        self.depth -= 1
        self.within_bars = outer

    def inner(self, rule: Callable[[], sp.Basic]) -> sp.Basic:
        with self.nested(within_bars=self.within_bars):
            return rule()

    # The grammar

    def whole(self) -> sp.Basic:
        value = self.disjunction()
        if self.next.kind != "end":
            raise self.unexpected()
        if isinstance(value, sp.Tuple):
            raise self.misplaced_list()
        return value

    def disjunction(self) -> sp.Basic:
        parts = [self.conjunction()]
        while self.accept("or", "|"):
            parts.append(self.conjunction())
        return parts[0] if len(parts) == 1 else sp.Or(*map(self.condition, parts))

    def conjunction(self) -> sp.Basic:
        parts = [self.comparison()]
        while self.accept("and", "&"):
            parts.append(self.comparison())
        return parts[0] if len(parts) == 1 else sp.And(*map(self.condition, parts))

    def comparison(self) -> sp.Basic:
        if self.accept("not", "~"):
            return sp.Not(self.condition(self.inner(self.comparison)))
        left, links = self.sum(), []
        while self.accept(*_COMPARISONS):
            relation = _COMPARISONS[self.last.text]
            right = self.sum()
            links.append(arithmetic.compared(relation, self.quantity(left), self.quantity(right)))
            left = right
        return sp.And(*links) if links else left

    def sum(self) -> sp.Basic:
        terms = [self.product()]
        while self.accept("+", "-"):
            negative = self.last.text == "-"
            term = self.quantity(self.product())
            terms.append(-term if negative else term)
        return terms[0] if len(terms) == 1 else arithmetic.total([*map(self.quantity, terms)])

    def product(self) -> sp.Basic:
        factors, sign = [self.signed()], "*"
        while True:
            if self.accept("*", "/", "//", "%"):
                sign = self.last.text
            elif not self.factor_follows(factors[-1]):
                break
            elif sign != "*":
                raise self.fault(
                    "a product without a sign after a division is ambiguous: 1/2x may be "
                    "1/(2*x) or (1/2)*x. Add brackets."
                )
            factors[-1] = self.quantity(factors[-1])
            factor = self.quantity(self.signed())
            if sign in ("*", "/"):
                factors.append(factor if sign == "*" else arithmetic.power(factor, -sp.S.One))
            elif sign == "%":
                factors = [arithmetic.call(sp.Mod, [arithmetic.product(factors), factor])]
            else:
                factors = [arithmetic.call(sp.floor, [arithmetic.product(factors) / factor])]
        return factors[0] if len(factors) == 1 else arithmetic.product(factors)

    def factor_follows(self, left: sp.Basic) -> bool:
        """Whether a factor starts here with no sign before it, as in 2x."""
        if self.next.text == "|":
            return not self.within_bars and isinstance(left, sp.Expr)
        return self.next.kind == "name" or self.next.text in (*CLOSERS, ROOT)

    def signed(self) -> sp.Basic:
        signs = []
        while self.accept("+", "-"):
            signs.append(self.last.text)
        value = self.power()
        return (-1) ** signs.count("-") * self.quantity(value) if signs else value

    def power(self) -> sp.Basic:
        base = self.atom()
        if self.accept("!"):
            base = arithmetic.call(sp.factorial, [self.quantity(base)])
        if not self.accept("**"):
            return base
        by_hand, is_open = self.text[self.last.start] == "^", self.next.text not in CLOSERS
        exponent = self.quantity(self.inner(self.signed))
        if is_open:
            self.check_end_of_exponent(base, exponent, by_hand=by_hand)
        return arithmetic.power(self.quantity(base), exponent)

    def check_end_of_exponent(self, base: sp.Basic, exponent: sp.Expr, *, by_hand: bool) -> None:
        """Refuse what the writer may have meant to be part of an exponent without brackets."""
        touching = self.last.stop == self.next.start
        if self.factor_follows(exponent):
            if touching and self.last.kind in ("number", "name"):
                runs_on = base.is_number or self.symbol_in(self.index) is not None
            else:
                runs_on = base is sp.E and self.is_new_symbol(self.index, exponent)
            if runs_on:
                raise self.fault(
                    "a product without a sign in an exponent is ambiguous: e^2x may be e^(2*x) or "
                    "(e^2)*x. Add brackets."
                )
        if by_hand and touching and base is sp.E and self.next.text == "/":
            divisor = self.index + 1
            is_scale = self.tokens[divisor].kind == "number" or self.is_new_symbol(
                divisor, exponent
            )
            if is_scale and not exponent.is_number:
                raise self.fault(
                    "a division after an exponent is ambiguous: e^-x/2 may be e^(-x/2) or "
                    "e^(-x)/2. Add brackets."
                )

    def symbol_in(self, index: int) -> str | None:
        """The name of the symbol that this token is, if it is one."""
        name = spelt_out(self.tokens[index].text)
        if name not in self.uncalled or self.tokens[index + 1].text == "(":
            return None
        return None if name == "e" and name not in self.symbols else name

    def is_new_symbol(self, index: int, exponent: sp.Expr) -> bool:
        used = {spelt_out(symbol.name) for symbol in exponent.free_symbols}
        return self.symbol_in(index) not in (None, *used)

    def atom(self) -> sp.Basic:
        token = self.next
        if token.kind in ("number", "name"):
            self.index += 1
            return arithmetic.number(token.text) if token.kind == "number" else self.named(token)
        if self.accept(ROOT):
            return arithmetic.power(self.quantity(self.inner(self.atom)), sp.S.Half)
        if self.accept("|"):
            with self.nested(within_bars=True):
                value = self.quantity(self.sum())
            if not self.accept("|"):
                raise _SyntaxError(
                    token.start,
                    "this | is not closed. Write Abs(x) for a modulus, or (x < 0) | (x > 1) "
                    "for a choice of conditions.",
                )
            return arithmetic.call(sp.Abs, [value], is_long=self.is_long)
        if token.text not in CLOSERS:
            raise self.unexpected()
        items = self.bracketed()
        is_list = len(items) != 1 or self.tokens[self.index - 2].text == ","
        return sp.Tuple(*items) if is_list else items[0]

    def bracketed(self) -> list[sp.Basic]:
        opener, items = self.next, []
        closer = CLOSERS[opener.text]
        self.index += 1
        with self.nested(within_bars=False):
            while self.next.text != closer and self.next.kind != "end":
                items.append(self.disjunction())
                if not self.accept(","):
                    break
        if self.next.kind == "end":
            raise _SyntaxError(opener.start, f"this {opener.text} is not closed. Add a {closer}.")
        if not self.accept(closer):
            raise self.unexpected()
        return items

    # Names

    def named(self, token: Token) -> sp.Basic:
        module, _, name = spelt_out(token.text).rpartition(".")
        if module and module not in vocabulary.MODULES:
            raise self.unknown(token)
        called = self.next.text == "("
        # The gamma function is written with the capital letter.
        if called and name in vocabulary.CALLABLE and token.text != "\N{GREEK SMALL LETTER GAMMA}":
            value = self.applied(token, name, self.bracketed())
            arithmetic.check_growth(value, self.last.stop - token.start)
            return value
        if not module and name in self.symbols:
            return self.symbols[name]
        if name in vocabulary.CONSTANTS:
            return vocabulary.CONSTANTS[name]
        if name in vocabulary.CALLABLE and (module or name not in vocabulary.ALSO_SYMBOLS):
            raise _SyntaxError(token.start, f"{name} is a function. Write {name}(...).")
        if module or (called and name not in self.uncalled):
            raise self.unknown(token)
        return sp.Symbol(name)

    def applied(self, token: Token, name: str, args: list[sp.Basic]) -> sp.Basic:
        if name == "where" and len(args) == 3:
            name, args = "Piecewise", [sp.Tuple(args[1], args[0]), sp.Tuple(args[2], sp.true)]
        if name in ("Piecewise", "where"):
            if not args or not all(isinstance(a, sp.Tuple) and len(a) == 2 for a in args):
                raise _SyntaxError(
                    token.start,
                    "write Piecewise((value, condition), ..., (value, True)) or "
                    f"where(condition, value, value).{self.comma_advice(token.start)}",
                )
            return arithmetic.cases(*((self.quantity(a), self.condition(b)) for a, b in args))
        if name in vocabulary.CONNECTIVES and args:
            return vocabulary.CONNECTIVES[name](*map(self.condition, args))
        lists = 2 if name == "hyper" else 0
        # Brackets around a single item are dropped, so [1] arrives as 1.
        grouped = [arg if isinstance(arg, sp.Tuple) else sp.Tuple(arg) for arg in args[:lists]]
        args = [*grouped, *map(self.quantity, args[lists:])]
        shorthand = vocabulary.SHORTHANDS.get(token.text) or vocabulary.SHORTHANDS.get(name)
        if shorthand and len(args) == shorthand.__code__.co_argcount:
            return shorthand(*args)
        if not shorthand and vocabulary.takes(name, len(args)):
            return arithmetic.call(vocabulary.FUNCTIONS[name], args, is_long=self.is_long)
        count = f"{len(args)} argument{'s' * (len(args) != 1)}"
        advice = self.comma_advice(token.start)
        raise _SyntaxError(token.start, f"{name} does not take {count}.{advice}")

    # Kinds of value

    def quantity(self, value: sp.Basic) -> sp.Expr:
        """A value for arithmetic, where a condition counts as 1 or 0, as it does in NumPy."""
        if isinstance(value, sp.Tuple):
            raise self.misplaced_list()
        if isinstance(value, sp.Expr):
            return value
        return arithmetic.cases((sp.S.One, value), (sp.S.Zero, sp.true))

    def condition(self, value: sp.Basic) -> sp.Basic:
        if isinstance(value, sp.Expr | sp.Tuple):
            raise self.fault(f"{value} is no condition. Write one such as x < 1, or True.")
        return value

    # Faults

    def fault(self, cause: str) -> "_SyntaxError":
        return _SyntaxError(self.next.start, cause)

    def comma_advice(self, start: int = 0) -> str:
        return _DECIMAL_COMMA if re.search(r"\d,\d", self.text[start : self.next.stop + 1]) else ""

    def misplaced_list(self) -> "_SyntaxError":
        return self.fault(f"these brackets must hold one value.{self.comma_advice()}")

    def unexpected(self) -> "_SyntaxError":
        token = self.next
        if token.kind == "end":
            return self.fault(f"it ends too soon. Something must follow {self.last.text!r}.")
        if token.kind == "number":
            return self.fault(f"a sign is missing before {token.text}. Write * for a product.")
        return self.fault(f"{token.text!r} is out of place.{self.comma_advice(self.last.start)}")

    def unknown(self, token: Token) -> "_SyntaxError":
        name = token.text
        close = difflib.get_close_matches(name.lower(), sorted(vocabulary.CALLABLE), 1, 0.75)
        advice = f"Did you mean {close[0]}?" if close else "Write it out in known functions."
        if spelt_out(name) == "gamma":
            advice = "The gamma function is gamma(...) or \N{GREEK CAPITAL LETTER GAMMA}(...)."
        if "." not in name:
            advice += f" For a product, write {name}*(...)."
        return _SyntaxError(token.start, f"{name} is an unknown function. {advice}")


class _SyntaxError(Exception):
    """A fault at a known place in the text."""

    def __init__(self, position: int, cause: str) -> None:
        self.position = position
        self.cause = cause
