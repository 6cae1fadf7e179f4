"""How often the local and the adaptive search end elsewhere than the thorough one, and their times.

    python3 benches/searches.py [PROGRAM [SEED]]
"""

import csv
import math
import os
import subprocess
import sys
import tempfile
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from pathlib import Path

Estimates = dict[str, list[float]]


@dataclass
class Design:
    estimator: str
    summary: str
    text: str
    samples: int


def equation(
    n: int, k: int, mu2: int, controls: int = 0, law: str = "normal", regressors: int = 1, extra: str = ""
) -> str:
    """One equation with an intercept, heteroskedastic errors and an error correlation of 0.6."""
    names = [f"x{number}" for number in range(regressors)]
    included = " + w" if controls else ""
    lines = [
        extra,
        f"parameters.n = {n}",
        f"exogenous.z = {{ distribution = '{law}', count = {k} }}",
        "errors.correlation = 0.6",
        f"equations.e.formula = 'y ~ {' + '.join(names)}{included}'",
        f"equations.e.concentration = {mu2}",
        "equations.e.variance = '0.2 + min(z1^2, 9)'",
        "focus = ['e.x0']",
    ]
    if controls:
        lines.append(f"exogenous.w = {{ distribution = '{law}', count = {controls} }}")
    for number, name in enumerate(names):
        lines.append(f"equations.{name} = {{ formula = '{name} ~ z{included}', coefficients.z = 'cos({number} * j)' }}")
    return "\n".join(lines)


def ring(size: int) -> str:
    """Forty observations. Each equation has the next one's outcome and two weak shifters."""
    lines = ["parameters.n = 40", "errors.correlation = 0.5"]
    for j in range(size):
        own, other = "abc"[j], f"y{(j + 1) % size}"
        lines.append(f"exogenous.{own}.count = 2")
        coefficients = f"{{ {other} = {0.5 * (-1) ** j}, {own} = 0.2 }}"
        lines.append(f"equations.e{j} = {{ formula = 'y{j} ~ {other} + {own}', coefficients = {coefficients} }}")
    return "\n".join(lines)


HAC = "covariance = { kind = 'hac', lags = 4 }\nerrors.ar = 0.5"
CLUSTERS = """covariance = { kind = 'cluster', by = 'g' }
exogenous.g = { distribution = 'groups', groups = 25 }
errors.cluster = 'g'
errors.share = 0.4"""
DESIGNS = [
    Design("cue", "n = 500, k = 10, μ² = 100", equation(500, 10, 100), 1000),
    Design("cue", "n = 200, k = 10, μ² = 5, one control", equation(200, 10, 5, 1), 1000),
    Design("cue", "n = 40, k = 15, μ² = 2", equation(40, 15, 2), 1000),
    Design("cue", "n = 60, k = 8, μ² = 5, two controls, all lognormal", equation(60, 8, 5, 2, "lognormal"), 1000),
    Design("cue", "n = 100, k = 10, μ² = 5, two controls, 25 clusters", equation(100, 10, 5, 2, extra=CLUSTERS), 500),
    Design("cue", "n = 60, k = 10, μ² = 5, two controls, HAC", equation(60, 10, 5, 2, extra=HAC), 500),
    Design("cue", "n = 60, k = 10, μ² = 5, two endogenous regressors", equation(60, 10, 5, regressors=2), 1000),
    Design("el", "n = 100, k = 10, μ² = 2", equation(100, 10, 2), 300),
    Design("el", "n = 30, k = 12, μ² = 2", equation(30, 12, 2), 300),
    Design("et", "n = 100, k = 10, μ² = 2", equation(100, 10, 2), 300),
    Design("et", "n = 30, k = 12, μ² = 2", equation(30, 12, 2), 300),
    Design("fiml", "n = 40, two weak equations", ring(2), 1000),
    Design("fiml", "n = 40, three weak equations", ring(3), 1000),
]


def estimate(program: str, seed: str, design: Design, search: str) -> tuple[Estimates, float]:
    """Each replication's estimates, and the processor's microseconds for one."""
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        estimators = f"estimators = [{{ name = '{design.estimator}', search = '{search}' }}]"
        (folder / "design.toml").write_text(f"{estimators}\nreplications = {design.samples}\n{design.text}\n")
        command = [program, "run", "design.toml", "--seed", seed, "--draws", "--threads", "1", "--out", "out"]
        process = subprocess.Popen(command, cwd=folder, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
        usage = os.wait4(process.pid, 0)[2]
        estimates: Estimates = {}
        with open(folder / "out" / "draws.csv") as file:
            for row in csv.DictReader(file):
                estimates.setdefault(row["replication"], []).append(float(row["estimate"] or "inf"))
    return estimates, 1e6 * usage.ru_utime / design.samples


def misses(found: Estimates, best: Estimates) -> int:
    def is_same(replication: str) -> bool:
        pairs = zip(found[replication], best[replication], strict=True)
        return all(math.isclose(first, second, rel_tol=1e-3, abs_tol=1e-4) for first, second in pairs)

    return sum(not is_same(replication) for replication in best)


def line(program: str, seed: str, design: Design) -> str:
    best, slowest = estimate(program, seed, design, "thorough")
    cells = [f"`{design.estimator}`", design.summary, f"{design.samples:,}"]
    times = []
    for search in ("local", "adaptive"):
        found, time = estimate(program, seed, design, search)
        cells.append(str(misses(found, best)))
        times.append(time)
    cells.append("; ".join(f"{time / 1000:.2g}" for time in [*times, slowest]))
    return f"| {' | '.join(cells)} |"


def main() -> None:
    program = str(Path(sys.argv[1] if len(sys.argv) > 1 else "target/release/simeq").resolve())
    seed = sys.argv[2] if len(sys.argv) > 2 else "1"
    print("| Estimator | Design | Samples | `local` misses | `adaptive` misses | ms a sample |")
    with ThreadPoolExecutor(os.cpu_count()) as pool:
        for text in pool.map(lambda design: line(program, seed, design), DESIGNS):
            print(text, flush=True)


if __name__ == "__main__":
    main()
