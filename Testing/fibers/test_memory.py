import sys

import pytest

from DTRegularizationLib._numerics.memory import available_memory

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="Windows has no /proc")

MACHINE = {"proc/meminfo": "MemTotal:  9000 kB\nMemAvailable:    5000 kB\n"}
CONTAINER = {
    "sys/fs/cgroup/memory.max": "3000000\n",
    "sys/fs/cgroup/memory.current": "2500000\n",
    "sys/fs/cgroup/memory.stat": "anon 500000\nfile_mapped 7\nfile 2000000\n",
}
CLUSTER = {
    "proc/self/cgroup": "0::/job/step\n",
    "sys/fs/cgroup/job/memory.max": "1000000\n",
    "sys/fs/cgroup/job/memory.current": "400000\n",
    "sys/fs/cgroup/job/step/memory.max": "max\n",
}
OLD_CLUSTER = {
    "proc/self/cgroup": "5:cpu:/other\n4:memory:/job\n",
    "sys/fs/cgroup/memory/job/memory.limit_in_bytes": "900000\n",
    "sys/fs/cgroup/memory/job/memory.usage_in_bytes": "100000\n",
}


@pytest.mark.parametrize(
    ("files", "free"),
    [({}, 5000 * 1024), (CONTAINER, 2_500_000), (CLUSTER, 600_000), (OLD_CLUSTER, 800_000)],
)
def test_the_tightest_cap_counts(tmp_path, files, free):
    for name, text in (MACHINE | files).items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    assert available_memory(tmp_path) == free
