"""Times the workloads as they are, with ten times the observations, and with ten times the replications.

Needs `cargo build --release` and Linux. Prints the processor seconds and the peak memory of a run on one thread.
"""

import os
import subprocess
import sys
import tempfile
from pathlib import Path

import tomllib

HERE = Path(__file__).resolve().parent
SIMEQ = HERE.parent / "target" / "release" / "simeq"


def measure(workload: Path, n: int, replications: int) -> str:
    with tempfile.TemporaryDirectory() as out:
        options = ["--threads=1", f"--set=n={n}", f"--replications={replications}", f"--out={out}"]
        command = [str(SIMEQ), "run", str(workload), *options]
        process = subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
        _, status, usage = os.wait4(process.pid, 0)
    if status != 0:
        sys.exit(f"failed: {' '.join(command)}")
    return f"{usage.ru_utime + usage.ru_stime:.2f} s, {usage.ru_maxrss / 1024:.0f} MB"


if __name__ == "__main__":
    for path in sorted((HERE / "workloads").glob("*.toml")):
        if sys.argv[1:] and path.stem not in sys.argv[1:]:
            continue
        stated = tomllib.loads(path.read_text())
        n, replications = stated["parameters"]["n"], stated["replications"]
        sizes = [(n, replications), (10 * n, replications), (n, 10 * replications)]
        print(f"| `{path.stem}` |", " | ".join(measure(path, *size) for size in sizes), "|", flush=True)
