import re
import sys

import matplotlib.pyplot as plt
import numpy as np
import pytest
import sympy as sp

import symsample as ss

x = sp.Symbol("x")
NORMAL, CAUCHY = ss.Density(sp.exp(-(x**2) / 2)), ss.Density(1 / (1 + x**2))


def test_one_derivation_is_given_as_text_markdown_and_latex():
    page = ss.envelope(NORMAL, CAUCHY).explain()
    assert re.search(r"4\. Bound +M = 2\*exp\(-1/2\) = 1\.2131", str(page))
    assert r"4. **Bound.** $\displaystyle M = \frac{2}{e^{\frac{1}{2}}}$" in page._repr_markdown_()
    assert page.latex().count(r"\item") == 5


@pytest.mark.parametrize(
    ("name", "typeset"),
    [("<b>", "{<}b{>}"), ("a$b", r"a\$b"), ("\\lambda", r"\backslash{}lambda"), ("a}%", r"a\}\%")],
)
def test_a_symbols_name_stays_text_in_every_rendering(name, typeset):
    v = sp.Symbol(name)
    target, proposal = ss.Density(sp.exp(-(v**2))), ss.Density(1 / (1 + v**2))
    sampler = ss.compile(target)
    pages = [
        sampler.explain(),
        ss.compile(proposal).explain(),
        ss.envelope(target, proposal).explain(),
        ss.check.bound(proposal, target, 9).explain(),
    ]
    for page in pages:
        assert name in str(page)
    for text in (
        target._repr_markdown_(),
        *(f() for p in pages for f in (p._repr_markdown_, p.latex)),
    ):
        assert typeset in text
        assert not re.search(r"<b>|a\$b|\\lambda", text)
        assert len(re.findall(r"(?<!\\)\$", text)) % 2 == 0
    ax = sampler.plot(n=100)
    ax.figure.canvas.draw()
    assert (ax.get_xlabel(), ax.xaxis.label.get_parse_math()) == (name, False)


def test_the_histogram_is_on_the_scale_of_the_density_even_with_heavy_tails():
    ax = ss.compile(CAUCHY).plot(n=400_000)
    heights, edges, _ = ax.patches[0].get_data()
    assert heights * np.diff(edges) == pytest.approx(np.diff(np.arctan(edges)) / np.pi, abs=2e-3)
    assert 5 < ax.get_xlim()[1] < 30


def test_poles_and_decades_get_ranges_that_show_the_body():
    assert ss.compile("1/sqrt(x*(1 - x))", (x, 0, 1)).plot().get_ylim()[1] < 8
    assert ss.compile("x**-1.1", (x, 1, sp.oo)).plot().get_xscale() == "log"


def test_an_envelope_shows_its_touching_points_and_the_right_share_accepted():
    _, ax = plt.subplots()
    assert ss.envelope(NORMAL, CAUCHY).plot(ax=ax, n=20_000) is ax
    accepted, rejected = (len(points.get_offsets()) for points in ax.collections)
    assert accepted / (accepted + rejected) == pytest.approx(np.sqrt(np.e / (2 * np.pi)), abs=0.015)
    assert list(ax.lines[-1].get_xdata()) == [-1, 1]


def test_the_strips_shown_lie_under_the_density():
    sampler = ss.compile(NORMAL)
    bars = sampler.plot("strips").patches
    assert all(bar.get_height() <= sampler.pdf(bar.get_x()) * 1.001 for bar in bars)
    assert sum(bar.get_height() * bar.get_width() for bar in bars) > 0.8


def test_inversion_and_waiting_times_are_drawn_from_their_laws():
    sampler = ss.compile("x", (x, 0, 1), proposal=ss.Density(1, (x, 0, 1)))
    points, levels = sampler.plot("inversion").lines[0].get_data()
    assert levels == pytest.approx(points**2)
    counts, shares = sampler.plot("waiting_times").lines[0].get_data()
    assert shares == pytest.approx(0.5**counts)


def test_a_picture_that_does_not_apply_says_how_to_get_it():
    with pytest.raises(ss.UnsupportedError, match="with a proposal"):
        ss.compile(NORMAL).plot("waiting_times")


def test_without_matplotlib_the_extra_is_named(monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib.pyplot", None)
    with pytest.raises(ImportError, match=r"\[plot\]"):
        ss.compile(NORMAL).plot()
