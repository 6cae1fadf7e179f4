"""What it costs to run a function of one's own: python3 benches/bridge.py [SIMEQ]

It needs the Python package, and Rscript on the PATH. A bridge's cost is the time that a function which returns at once
adds to a replication of the classic workload, on one thread. Starting the workers is taken out by timing two lengths
of run. It exits with 1 if a target is missed.
"""

import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
import simeq

CLASSIC = (Path(__file__).parent / "workloads" / "classic.toml").read_text()
PROGRAM = [str(Path(sys.argv[1]).resolve())] if len(sys.argv) > 1 else [sys.executable, "-m", "simeq"]
REPEATS = 5
REPLICATIONS = 40_000
SLOW_REPLICATIONS = 4_000
# The most microseconds that a bridge may add, and the least gain from a second worker.
PYTHON_TARGET = 25
R_TARGET = 100
SCALING_TARGET = 1.7

SCRIPTS = {
    "instant.py": """
import numpy as np
ONES = np.ones(2)
def estimate(sample):
    return {"estimate": ONES, "std_error": ONES}
""",
    "instant.R": "estimate <- function(sample) list(estimate = c(1, 1), std_error = c(1, 1))",
    # These spin until they have used a millisecond of the processor, so two on one core would gain nothing.
    "slow.py": """
import time
def estimate(sample):
    end = time.process_time() + 0.001
    while time.process_time() < end:
        pass
    return {"estimate": [1, 1]}
""",
    "slow.R": """
spin <- function(turns) { total <- 0; for (i in seq_len(turns)) total <- total + sqrt(i); total }
estimate <- function(sample) list(estimate = c(spin(TURNS), 1))
""",
}
ONES = np.ones(2)


def instant(_: simeq.Sample) -> dict[str, np.ndarray]:
    return {"estimate": ONES, "std_error": ONES}


def best(work: Callable[[], object]) -> float:
    times = []
    for _ in range(REPEATS):
        start = time.perf_counter()
        work()
        times.append(time.perf_counter() - start)
    return min(times)


def per_replication(run: Callable[[int], object]) -> float:
    """In microseconds."""
    short = REPLICATIONS // 10
    return 1e6 * (best(lambda: run(REPLICATIONS)) - best(lambda: run(short))) / (REPLICATIONS - short)


def command(folder: Path, script: str | None, threads: int = 1) -> Callable[[int], object]:
    model = folder / f"{script}.toml"
    model.write_text(CLASSIC.replace('"fuller"]', f'"fuller", {{ script = "{script}" }}]') if script else CLASSIC)
    words = [*PROGRAM, "run", model.name, "--allow-scripts", "--fresh", f"--threads={threads}"]
    return lambda count: subprocess.run(
        [*words, f"--replications={count}"], cwd=folder, check=True, capture_output=True
    )


def turns_in_a_millisecond() -> int:
    code = SCRIPTS["slow.R"] + "invisible(spin(1e6)); cat(system.time(spin(2e7))[['user.self']])"
    seconds = subprocess.run(["Rscript", "-"], input=code, check=True, capture_output=True, text=True)
    return round(2e7 * 0.001 / float(seconds.stdout))


def main() -> int:
    is_met = True
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        turns = turns_in_a_millisecond()
        for script, text in SCRIPTS.items():
            (folder / script).write_text(text.replace("TURNS", str(turns)))

        alone = per_replication(command(folder, None))
        model = folder / "None.toml"
        in_package = per_replication(lambda count: simeq.run(model, replications=count, threads=1))
        with_function = per_replication(
            lambda count: simeq.run(model, estimators={"mine": instant}, replications=count, threads=1)
        )
        print(f"classic by itself: {alone:.1f} us a replication")
        for way, added, target in [
            ("a function in the package", with_function - in_package, PYTHON_TARGET),
            ("a Python script", per_replication(command(folder, "instant.py")) - alone, PYTHON_TARGET),
            ("an R script", per_replication(command(folder, "instant.R")) - alone, R_TARGET),
        ]:
            print(f"{way} adds {added:.1f} us, of at most {target}")
            is_met &= added <= target

        for script in ["slow.py", "slow.R"]:
            one, two = (best(partial(command(folder, script, threads), SLOW_REPLICATIONS)) for threads in (1, 2))
            print(
                f"{script}: one worker {one:.2f} s, two {two:.2f} s: {one / two:.2f} times, of at least {SCALING_TARGET}"
            )
            is_met &= one / two >= SCALING_TARGET
    return 0 if is_met else 1


if __name__ == "__main__":
    sys.exit(main())
