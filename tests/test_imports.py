import subprocess
import sys

import symsample as ss


def test_importing_loads_no_slow_or_optional_package():
    script = (
        "import sys, numpy, scipy.special, sympy; before = set(sys.modules); import symsample; "
        "print(*set(sys.modules) - before)"
    )
    loaded = subprocess.check_output([sys.executable, "-c", script], text=True).split()
    slow = ("scipy.", "sympy.stats", "matplotlib", "numba", "dask", "tqdm")
    assert "symsample" in loaded
    assert [name for name in loaded if name.startswith(slow)] == []


def test_every_public_name_loads_and_no_other():
    public = [name for name in dir(ss) if not name.startswith("_")]
    assert sorted([*public, "__version__"]) == sorted(ss.__all__)
    assert [getattr(ss, name).__name__.rpartition(".")[2] for name in public] == public
    assert not hasattr(ss, "sample")
