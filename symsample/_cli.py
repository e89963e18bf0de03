"""The command line: a formula and a support in; a derivation, draws and a module out."""

import argparse
import io
import os
import re
import sys
from collections.abc import Sequence
from itertools import pairwise
from pathlib import Path
from typing import Any, NoReturn

import numpy as np
import sympy as sp
from numpy.typing import NDArray

from symsample import _compiler, _files
from symsample._density import Density
from symsample._model.errors import InvalidDensityError, SymsampleError
from symsample._model.formula import parse_formula
from symsample._model.support import variable_of
from symsample._model.tokens import is_name, spelt_out, tokenize
from symsample._version import __version__

# As shells report them: 128 plus the number of SIGINT or SIGPIPE.
_INTERRUPTED, _PIPE_CLOSED = 130, 141
_FAILED, _MISUSED = 1, 2

_TAKE_A_VALUE = ("-n", "-o", "--output", "--seed", "--method", "--variable", "--set")
_LEVELS = {"min": 0, "1%": 0.01, "25%": 0.25, "median": 0.5, "75%": 0.75, "99%": 0.99, "max": 1}
_EXAMPLES = """examples:
  symsample "x**4*(1-x)**4" 0 1
  symsample "e^-|x|" -oo oo -n 1e6 --seed 0 -o draws.npy -o laplace.py
  symsample "-x^4/4 + a*x^2" --log --set a=1.5
"""


class _UsageError(Exception):
    """The arguments make no sense."""


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise _UsageError(message)


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command, and return its exit status."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        _run(_read_arguments(sys.argv[1:] if argv is None else argv))
    except _UsageError as error:
        return _fail(f"{error}. See symsample --help.", _MISUSED)
    except SymsampleError as error:
        return _fail(str(error))
    except KeyboardInterrupt:
        return _fail("interrupted.", _INTERRUPTED)
    except BrokenPipeError:
        _discard_output()
        return _PIPE_CLOSED
    except OSError as error:
        if error.filename is None:
            _discard_output()
        return _fail(f"cannot write {error.filename or 'the output'}: {error.strerror}.")
    except MemoryError:
        return _fail("out of memory. Ask for fewer draws with -n.")
    except Exception as error:
        return _fail(f"{type(error).__name__}: {error}")
    return 0


def _run(options: argparse.Namespace) -> None:
    for path in options.output:
        _files.check_destination(path, overwrite=options.force)
    sampler = _compiler.compile(_density(options), method=options.method)
    draws = np.asarray(sampler.sample(options.n, rng=options.seed))
    # Files come first, so that they are written even if nobody reads the text.
    for path in options.output:
        if path.suffix.lower() == ".py":
            _files.write_source(path, sampler.source(), overwrite=options.force)
        else:
            _files.write_draws(path, draws, overwrite=options.force)
    report = [str(sampler.explain()).rstrip(), _summary(draws, options.seed)]
    report.append("\n".join(f"Wrote {path}" for path in options.output))
    print("\n\n".join(filter(None, report)), flush=True)


def _density(options: argparse.Namespace) -> Density:
    given = [variable_of(name, ()) for name, _ in options.set]
    named = [variable_of(options.variable, ())] if options.variable else []
    expr = parse_formula(options.formula, given + named)
    free = named or sorted(expr.free_symbols - set(given), key=str) or [sp.Symbol("x")]
    if len(free) > 1:
        raise InvalidDensityError(
            f"it is unclear which of {', '.join(map(str, free))} is the variable. Give the "
            "others values with --set NAME=VALUE, and write * between the factors of a product."
        )
    if not named:
        _check_no_hidden_variable(options.formula, given, expr)
    ends = [parse_formula(end, given + free) for end in options.ends]
    density = Density(expr, (free[0], *ends), log=options.log).subs(dict(options.set))
    if density.parameters:
        name = density.parameters[0].name
        raise InvalidDensityError(f"{name} has no value. Give it one with --set {name}=VALUE.")
    return density


def _check_no_hidden_variable(formula: str, given: list[sp.Symbol], expr: sp.Basic) -> None:
    """In sqrt(E)*exp(-E/T), the constant E would leave T, or nothing, as the variable."""
    others = expr.free_symbols - set(given)
    for token, following in pairwise(tokenize(formula)):
        if token.text not in ("e", "E", "I") or sp.Symbol(token.text) in given:
            continue
        if not others or (following.text != "**" and sp.Symbol("x") not in others):
            raise InvalidDensityError(
                f"it is unclear whether {token.text} is the variable or a constant. Name the "
                "variable with --variable."
            )


def _summary(draws: NDArray[Any], seed: int | None) -> str:
    """Quantiles, since they exist for every law and a mean may not."""
    if not draws.size:
        return ""
    values = np.quantile(draws, list(_LEVELS.values()), method="nearest").tolist()
    # A narrow peak far from zero needs more digits before its quantiles differ.
    for digits in range(5, 18):
        cells = [f"{value:.{digits}g}" for value in values]
        if len(set(cells)) == len(set(values)):
            break
    width = max(map(len, cells))
    rows = (f"  {label:<7} {cell:>{width}}" for label, cell in zip(_LEVELS, cells, strict=True))
    title = f"{draws.size:,} draw{'s' * (draws.size != 1)}"
    return "\n".join([title if seed is None else f"{title}, seed {seed}", *rows])


def _read_arguments(argv: Sequence[str]) -> argparse.Namespace:
    options = _parser().parse_args(_options_first(argv))
    if len(options.ends) not in (0, 2):
        raise _UsageError("give a formula, in quotes, and then both ends of the support or none")
    names = [spelt_out(name) for name, _ in options.set]
    if twice := [name for name in names if names.count(name) > 1]:
        raise _UsageError(f"{twice[0]} is set twice")
    if options.method == "rejection":
        raise _UsageError("rejection needs a proposal, which only the library takes")
    by_place = {path.parent.resolve() / path.name: path for path in options.output}
    options.output = list(by_place.values())
    return options


def _options_first(argv: Sequence[str]) -> list[str]:
    """Move positionals behind "--", or argparse would take -oo and -x**2 for options."""
    options: list[str] = []
    positionals: list[str] = []
    words = iter(argv)
    for word in words:
        if word == "--":
            positionals.extend(words)
        elif word in _TAKE_A_VALUE:
            value = next(words, None)
            if value is None:
                raise _UsageError(f"{word} needs a value")
            options.append(f"{word}={value}")
        elif re.fullmatch(r"-h|-n\d[\de.]*|-o.+\.(npy|csv|py)|-[no]=.*|--[a-z].*", word):
            options.append(word)
        else:
            positionals.append(word)
    return [*options, "--", *positionals] if positionals else options


def _parser() -> _Parser:
    parser = _Parser(
        prog="symsample",
        usage="symsample FORMULA [LO HI] [options]",
        description="Derive an exact sampler for a density, show the steps, and draw from it.",
        epilog=_EXAMPLES,
        formatter_class=argparse.RawDescriptionHelpFormatter,
        allow_abbrev=False,
    )
    add = parser.add_argument
    add("formula", metavar="FORMULA", help="the density, normalised or not")
    add("ends", metavar="LO HI", nargs="*", default=[], help="the support (default: -oo oo)")
    add("-n", type=_count, default=100_000, help="the number of draws (default: 100000)")
    add("--seed", type=_seed, help="a seed, for the same draws each time")
    add("--method", default="auto", help="auto (the default), inversion or strips")
    add(
        "--variable",
        type=_name,
        metavar="NAME",
        help="the variable (default: the only symbol not set)",
    )
    add("--set", **_repeatable(_setting), metavar="NAME=VALUE", help="a parameter; repeatable")
    add("--log", action="store_true", help="the formula is the log-density")
    add(
        "-o",
        "--output",
        **_repeatable(_destination),
        metavar="FILE",
        help="write the draws (.npy, .csv) or the sampler's module (.py); repeatable",
    )
    add("--force", action="store_true", help="replace files that exist")
    add("--version", action="version", version=f"symsample {__version__}")
    return parser


def _repeatable(convert: object) -> dict[str, Any]:
    return {"type": convert, "action": "append", "default": []}


def _count(text: str) -> int:
    try:
        count = float(text)
    except ValueError:
        count = -1.0
    if not (count.is_integer() and 0 <= count < 2**53):
        raise argparse.ArgumentTypeError(f"{text!r} is no count. Write one such as 1000 or 1e6")
    return int(count)


def _seed(text: str) -> int:
    if not text.isdecimal():
        raise argparse.ArgumentTypeError(f"{text!r} is no seed. Write a whole number from 0 up")
    return int(text)


def _name(text: str) -> str:
    if not is_name(text.strip()):
        raise argparse.ArgumentTypeError(f"{text!r} is no name. Write one such as x")
    return text


def _setting(text: str) -> tuple[str, str]:
    name, _, value = (part.strip() for part in text.partition("="))
    if not (is_name(name) and value):
        raise argparse.ArgumentTypeError(f"{text!r} is not of the form NAME=VALUE")
    return name, value


def _destination(text: str) -> Path:
    path = Path(text)
    if path.suffix.lower() not in _files.SUFFIXES:
        raise argparse.ArgumentTypeError(f"{text!r} must end in .npy, .csv or .py")
    return path


def _fail(message: str, status: int = _FAILED) -> int:
    print("symsample: error:", *message.split(), file=sys.stderr)
    return status


def _discard_output() -> None:
    """Keep Python from failing again when it flushes standard output at exit."""
    os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
