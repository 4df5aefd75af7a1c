import tracemalloc

import numpy as np
import pandas as pd
import pytest

import mnartest
from mnartest import MNARTestError
from mnartest._design import size as limits
from mnartest._design.memory import available_bytes
from tests.design.helpers import build_design

MIB = 2**20
MACHINE = {
    "proc/meminfo": "MemTotal: 900000 kB\nMemAvailable: 512000 kB\nSwapFree: 0 kB"
}
VERSION_2 = {
    "proc/self/cgroup": "0::/jobs/one",
    "sys/fs/cgroup/jobs/one/memory.max": "max",
    "sys/fs/cgroup/jobs/one/memory.current": 10 * MIB,
    "sys/fs/cgroup/jobs/memory.max": 300 * MIB,
    "sys/fs/cgroup/jobs/memory.current": 200 * MIB,
    "sys/fs/cgroup/jobs/memory.stat": f"anon 1\ninactive_file {50 * MIB}",
}
VERSION_1 = {  # in a container, whose own group is mounted as the root
    "proc/self/cgroup": "5:cpu:/\n4:memory:/docker/abc",
    "sys/fs/cgroup/memory/memory.limit_in_bytes": 100 * MIB,
    "sys/fs/cgroup/memory/memory.usage_in_bytes": 30 * MIB,
}


def system(root, files):
    for name, text in files.items():
        (root / name).parent.mkdir(parents=True, exist_ok=True)
        (root / name).write_text(f"{text}\n")
    return root


@pytest.mark.parametrize(
    ("groups", "left"), [({}, 500), (VERSION_2, 150), (VERSION_1, 70)]
)
def test_the_tightest_limit_counts(groups, left, tmp_path):
    assert available_bytes(system(tmp_path, MACHINE | groups)) == left * MIB


def test_a_limit_on_the_address_space_counts(tmp_path, monkeypatch):
    resource = pytest.importorskip("resource")
    caps = {resource.RLIMIT_AS: 400 * MIB}
    monkeypatch.setattr(
        resource, "getrlimit", lambda kind: (caps.get(kind, resource.RLIM_INFINITY), -1)
    )
    root = system(tmp_path, MACHINE | {"proc/self/status": "VmSize:\t 102400 kB"})
    assert available_bytes(root) == 300 * MIB


def synthetic(n, sites):
    rng = np.random.default_rng(0)
    u, z, noise = rng.normal(size=(3, n))
    y = np.where(rng.random(n) < 0.7, u + z + noise, np.nan)
    return pd.DataFrame({"y": y, "u": u, "z": z, "site": np.arange(n) % sites})


def test_a_design_is_refused_before_its_matrix_is_built(monkeypatch):
    monkeypatch.setattr(limits, "available_bytes", lambda: 100 * MIB)
    data = synthetic(100_000, 500)
    tracemalloc.start()
    with pytest.raises(
        MNARTestError, match=r"0.10 GiB is available.*'C\(site\)' has 500"
    ):
        build_design("y ~ u + C(site) | z", data)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 30 * MIB


@pytest.mark.parametrize(("n", "sites"), [(150_000, 2), (50_000, 40)])
def test_the_estimate_is_near_what_a_fit_takes(n, sites):
    """If this fails, the core has changed: measure the constants in limits.py again."""
    data, formula = synthetic(n, sites), "y ~ u + C(site) | z"
    mnartest.mar_test(formula, data[:2000]).summary()  # load the libraries
    tracemalloc.start()
    mnartest.mar_test(formula, data).summary()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert 0.6 < limits.Footprint(n, sites + 2, 1).bytes / peak < 1.5
