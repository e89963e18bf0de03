import subprocess
import sys


def test_importing_loads_no_slow_or_optional_package():
    script = (
        "import sys, numpy, scipy.special, sympy; before = set(sys.modules); import symsample; "
        "print(*set(sys.modules) - before)"
    )
    loaded = subprocess.check_output([sys.executable, "-c", script], text=True).split()
    slow = ("scipy.", "sympy.stats", "matplotlib", "numba", "dask", "tqdm")
    assert "symsample" in loaded
    assert [name for name in loaded if name.startswith(slow)] == []
