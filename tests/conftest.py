import numpy as np
import pytest
from scipy import stats


def pytest_addoption(parser):
    parser.addoption("--refresh-golden", action="store_true", help="rewrite tests/golden")
    parser.addoption("--refresh-notebooks", action="store_true", help="store new outputs")


class ScriptedGenerator(np.random.Generator):
    """Its uniforms begin with the given ones."""

    def __init__(self, uniforms):
        super().__init__(np.random.PCG64(0))
        self.waiting = list(uniforms)

    def random(self, size=None, dtype=np.float64, out=None):
        values = super().random(size, dtype, out)
        n = min(len(self.waiting), values.size)
        values.reshape(-1)[:n], self.waiting = self.waiting[:n], self.waiting[n:]
        return values


@pytest.fixture
def scripted():
    return ScriptedGenerator


@pytest.fixture
def follows():
    """Whether draws pass Kolmogorov-Smirnov and a chi-square on 200 cells, each at 1e-6."""

    def test(draws, cdf):
        levels = cdf(draws)
        counts = np.histogram(levels, 200, (0, 1))[0]
        return min(stats.kstest(levels, "uniform").pvalue, stats.chisquare(counts).pvalue) > 1e-6

    return test
