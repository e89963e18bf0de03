import pickle
import runpy
import sys
from concurrent.futures import ThreadPoolExecutor
from functools import cache

import numpy as np
import pytest
from scipy import stats

import symsample as ss
from symsample._kernels.pcg import pcg64_boxes

numba = pytest.importorskip("numba")

HALF_LINE, COUNTS = ("x", 0, "oo"), ("k", 0, "oo")
LAWS = {
    "strips": ("x**2/sqrt(1 - x)", ("x", 0, 1), {"method": "strips"}, stats.beta(3, 0.5)),
    "cusp": ("x**(-99/100)", ("x", 0, 1), {"method": "strips"}, stats.powerlaw(0.01)),
    "inversion": ("1 - Abs(x)", ("x", -1, 1), {"method": "inversion"}, stats.triang(0.5, -1, 2)),
    "special": ("x*exp(-x**2/2)*besseli(0, x)", HALF_LINE, {}, stats.rice(1)),
    "special quantile": ("exp(-x**2/2)", HALF_LINE, {"method": "inversion"}, stats.halfnorm()),
    "rejection": (
        "exp(-x**2/2)",
        HALF_LINE,
        {"proposal": ss.Density("exp(-x)", HALF_LINE)},
        stats.halfnorm(),
    ),
    "table": ("4**k/factorial(k)", COUNTS, {"discrete": True}, stats.poisson(4)),
    "wide table": ("exp(-k/10**9)", COUNTS, {"discrete": True}, stats.planck(1e-9)),
    "integer rejection": (
        "1/factorial(k)",
        COUNTS,
        {"discrete": True, "proposal": ss.Density("2**-k", COUNTS, discrete=True)},
        stats.poisson(1),
    ),
}


@cache
def compiled(name):
    formula, limits, options, _ = LAWS[name]
    return ss.compile(formula, limits, backend="numba", **options)


def exported(sampler):
    namespace = {}
    exec(sampler.source(), namespace)
    return namespace


def follows(draws, law):
    edges = np.unique(law.ppf(np.arange(1, 50) / 50))
    counts = np.bincount(edges.searchsorted(draws), minlength=edges.size + 1)
    expected = np.diff([0, *law.cdf(edges), 1]) * draws.size
    return stats.chisquare(counts, expected).pvalue > 1e-4


def from_compiled_code(draw, *values):
    @numba.njit
    def many(rng, out, values):
        for i in range(out.size):
            out[i] = draw(rng, *values)
        return out

    return many(np.random.default_rng(0), np.empty(20_000), values)


@pytest.mark.parametrize("name", LAWS)
def test_the_law(name):
    assert follows(compiled(name).sample(600_000, rng=0), LAWS[name][-1])


@pytest.mark.parametrize("name", ["strips", "special", "special quantile", "integer rejection"])
def test_draw_from_compiled_code(name):
    assert follows(from_compiled_code(compiled(name)._compiled.module["draw"]), LAWS[name][-1])


@pytest.mark.parametrize("kind", ["MT19937", "Philox", "SFC64", "PCG64DXSM"])
def test_any_bit_generator(kind):
    draws = compiled("strips").sample(100_000, rng=getattr(np.random, kind)(1))
    assert follows(draws, LAWS["strips"][-1])


def test_the_inlined_generator_gives_numpys_words_and_leaves_its_state():
    own, numpys = np.random.default_rng(5), np.random.default_rng(5)
    out, boxes = np.zeros(5000), np.array([[0.0, 1.0], [2.0, 1.0], [4.0, 1.0]])
    missed = pcg64_boxes(boxes, 3, 2)(out, own)
    words = numpys.bit_generator.random_raw(out.size)
    box = words % 4
    assert np.array_equal(missed, np.flatnonzero(box == 3))
    assert np.array_equal(out, np.where(box < 3, 2 * box + (words >> 2) / 2.0**62, 0))
    assert own.bit_generator.state == numpys.bit_generator.state


def test_the_slow_path_alone():
    module = exported(compiled("strips"))
    strips = module["STRIPS"]
    strips.boxes = 0
    alone = module["jit_strips"](strips, module["loop_log_density"])
    draws = np.empty(100_000)
    alone.fill(draws, np.random.default_rng(0))
    expected = strips.draw_from_slivers(200_000, np.random.default_rng(1))
    assert stats.ks_2samp(draws, expected[~np.isnan(expected)]).pvalue > 1e-4


def test_the_slow_path_of_a_table_alone():
    module = exported(compiled("table"))
    table = module["TABLE"]
    table.slots = 0
    draws = np.empty(100_000, np.int64)
    module["jit_table"](table).fill(draws, np.random.default_rng(0))
    expected, kept = table.draw_from_rest(100_000, np.random.default_rng(1))
    assert stats.ks_2samp(draws, expected[kept]).pvalue > 1e-4


def test_a_missing_function_is_explained():
    assert "stays in NumPy" in " ".join(str(compiled("special").explain()).split())
    assert "NumPy" not in compiled("strips")._compiled.plan.remark


def test_the_exported_module_and_a_pickle_give_the_same_draws(tmp_path):
    sampler = compiled("rejection")
    path = tmp_path / "generated.py"
    path.write_text(sampler.source(), encoding="utf-8")
    draws = sampler.sample((50, 2), rng=3)
    assert np.array_equal(runpy.run_path(str(path))["sample"]((50, 2), rng=3), draws)
    assert pickle.loads(pickle.dumps(sampler)).source() == sampler.source()
    assert "needs Numba and NumPy" in sampler.source()


def test_threads_may_race_to_the_first_draw_and_share_a_generator():
    sampler = ss.compile("exp(-x)", HALF_LINE, method="inversion", backend="numba")
    rng = np.random.default_rng(0)
    with ThreadPoolExecutor(4) as pool:
        draws = np.concatenate(list(pool.map(lambda n: sampler.sample(n, rng=rng), [50_000] * 4)))
    assert np.array_equal(np.sort(draws), np.sort(sampler.sample(200_000, rng=0)))
    assert sampler.sample(0).shape == (0,)
    assert np.ndim(sampler.sample()) == 0


@pytest.mark.parametrize(
    ("formula", "limits", "value", "law"),
    [
        ("exp(-draw*x)", HALF_LINE, 2, stats.expon(scale=0.5)),
        ("x**(a - 1)*exp(-x)", HALF_LINE, 2.5, stats.gamma(2.5)),
        ("a**k/factorial(k)", COUNTS, 30, stats.poisson(30)),
    ],
)
def test_draw_of_a_family(formula, limits, value, law):
    family = ss.compile(formula, limits, discrete=limits is COUNTS, backend="numba")
    draw = exported(family)["draw"]
    assert follows(from_compiled_code(draw, value), law)
    with pytest.raises(ValueError, match=r"improper|assumed"):
        draw(np.random.default_rng(0), -value)


def test_a_family_at_numbers_exports_its_own_loop():
    bound = ss.compile("exp(-a*x)", HALF_LINE, backend="numba").bind(a=2)
    module = exported(bound)
    assert np.array_equal(module["sample"](100_000, rng=0), bound.sample(100_000, rng=0))
    assert module["draw"](np.random.default_rng(0)) > 0


def test_auto_prefers_strips():
    assert ss.compile("exp(-x)", HALF_LINE, backend="numba").method == "strips"


def test_other_laws_stay_in_numpy():
    sampler = ss.compile("x*y", ("x", 0, 1), ("y", 0, 1), backend="numba")
    assert sampler.sample(3, rng=0).shape == (3, 2)
    assert "runs in NumPy" in " ".join(str(sampler.explain()).split())


@pytest.mark.parametrize(
    ("law", "values"),
    [
        (ss.categorical([1, 5], [1, 2]), {}),
        (ss.from_cdf("(1 + x)/2", ("x", 0, 1)), {}),
        (ss.Density("x*y", ("x", 0, 1), ("y", 0, 1)), {}),
        (ss.Density("exp(-x**4 + a*x)", ("x", "-oo", "oo")), {"a": 2}),
        (ss.Density("x**a*y", ("x", 0, 1), ("y", 0, 1)), {"a": 2}),
    ],
)
def test_a_law_without_a_loop_still_draws_inside_compiled_code(law, values):
    module = exported(ss.compile(law, backend="numba"))
    draw = module["draw"]
    found = numba.njit(lambda rng, *values: draw(rng, *values))(
        np.random.default_rng(0), *values.values()
    )
    assert np.array_equal(found, module["sample"](rng=0, **values))


def test_refusals(monkeypatch):
    with pytest.raises(ss.UnsupportedError, match="unknown"):
        ss.compile("x", ("x", 0, 1), backend="fortran")
    monkeypatch.setitem(sys.modules, "numba", None)
    with pytest.raises(ImportError, match=r"symsample\[numba\]"):
        ss.compile("x", ("x", 0, 1), backend="numba")
