"""Times the workloads in simeq, Numba, gretl and linearmodels, on one thread.

Needs `cargo build --release`, `pip install numba scipy linearmodels threadpoolctl`, and gretl.
Prints microseconds per replication, and the median 2SLS slope to show that the designs agree.
"""

import csv
import statistics
import subprocess
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

import numpy as np
import with_numba
from linearmodels.iv import IV2SLS, IVGMM, IVGMMCUE, IVLIML
from threadpoolctl import threadpool_limits

HERE = Path(__file__).resolve().parent
SIMEQ = HERE.parent / "target" / "release" / "simeq"
# The observations, instruments and concentration of the single-equation workloads.
DESIGNS = {"classic": (200, 10, 30.0), "many": (1000, 100, 100.0), "robust": (500, 10, 100.0)}
# Replications for simeq, Numba, gretl and linearmodels. None: the program lacks the estimators.
REPLICATIONS = {
    "classic": (200_000, 30_000, 2000, 50),
    "many": (5000, 500, 30, 10),
    "robust": (20_000, 2000, None, 20),
    "system": (50_000, 10_000, 1000, None),
}


def simeq(workload: str, replications: int) -> float:
    with tempfile.TemporaryDirectory() as out:
        options = ["--threads=1", f"--replications={replications}", f"--out={out}"]
        subprocess.run(
            [SIMEQ, "run", HERE / "workloads" / f"{workload}.toml", *options], check=True, capture_output=True
        )
        rows = csv.DictReader(Path(out, "summary.csv").read_text().splitlines())
        return next(float(row["truth"]) + float(row["median_bias"]) for row in rows if row["estimator"] == "2sls")


def numba(workload: str, replications: int) -> float:
    rng = np.random.default_rng(1)
    if workload == "system":
        return float(np.median(with_numba.market(rng, replications, 200)[:, 0, 0]))
    program = with_numba.gmm_family if workload == "robust" else with_numba.k_class
    return float(np.median(program(rng, replications, *DESIGNS[workload])[:, 1, 0]))


def gretl(workload: str, replications: int) -> float:
    """gretl has no Fuller estimator, so its single-equation workloads are lighter."""
    if workload == "system":
        n, k, slope = 200, 6, "$coeff[2]"
        body = """series d = normal()
            series s = 0.5 * d + sqrt(0.75) * normal() + 0.5 * (z4 + z5 + z6)
            d += 0.5 * (z1 + z2 + z3)
            series p = (d - s) / 2
            series q = (d + s) / 2
            loop foreach m 3sls fiml tsls
                system method=$m
                    equation q const p z1 z2 z3
                    equation q const p z4 z5 z6
                    endog p q
                end system --quiet
            endloop"""
    else:
        (n, k, concentration), slope = DESIGNS[workload], "$coeff(x)"
        body = f"""series v = normal()
            series x = sqrt({concentration / (n * k)}) * sum(Z) + v
            series y = x + 0.8 * v + 0.6 * normal()
            ols y const x --quiet
            tsls y const x ; const Z --liml --no-tests --quiet
            tsls y const x ; const Z --no-tests --quiet"""
    draws = "\n".join(f"series z{j} = normal()" for j in range(1, k + 1))
    script = f"""set verbose off\nnulldata {n}\nset seed 1\nset omp_num_threads 1\n{draws}\nlist Z = z*
        matrix slopes = zeros({replications}, 1)
        loop r = 1..{replications}\n{draws}\n{body}\nslopes[r] = {slope}\nendloop
        printf "\\n%g\\n", quantile(slopes, 0.5)[1]\n"""
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "loop.inp").write_text(script)
        done = subprocess.run(
            ["gretlcli", "-b", "-q", "loop.inp"], cwd=folder, check=True, capture_output=True, text=True
        )
    return float(done.stdout.split()[-1])


def linearmodels(workload: str, replications: int) -> float:
    (n, k, concentration), robust = DESIGNS[workload], workload == "robust"
    rng, data, slopes = np.random.default_rng(1), np.empty((k + 3, n)), []
    for _ in range(replications):
        with_numba.draw(rng, data, concentration, robust)
        model, covariance = (data[-1], data[0], data[-2], data[1:-2].T), "robust" if robust else "unadjusted"
        IV2SLS(data[-1], data[[0, -2]].T, None, None).fit(cov_type=covariance)
        slopes.append(IV2SLS(*model).fit(cov_type=covariance).params.iloc[1])
        IVLIML(*model).fit(cov_type=covariance)
        if robust:
            IVGMM(*model).fit()
            IVGMM(*model).fit(iter_limit=100)
            IVGMMCUE(*model).fit(display=False)
        else:
            IVLIML(*model, fuller=1).fit(cov_type=covariance)
    return statistics.median(slopes)


def measure(workload: str) -> list[str]:
    """The best of five rounds. The programs take turns, so a slow spell of the machine hits all alike."""
    programs: list[Callable[[str, int], float]] = [simeq, numba, gretl, linearmodels]
    best: dict[int, tuple[float, float]] = {}
    for _ in range(5):
        for column, replications in enumerate(REPLICATIONS[workload]):
            if replications:
                start = time.perf_counter()
                slope = programs[column](workload, replications)
                outcome = (1e6 * (time.perf_counter() - start) / replications, slope)
                best[column] = min(outcome, best.get(column, outcome))
    return ["{:,.1f} (slope {:.2f})".format(*best[column]) if column in best else "" for column in range(4)]


def main() -> None:
    print("| workload | simeq | Numba | gretl | linearmodels |\n|---|---|---|---|---|")
    for workload in REPLICATIONS:
        print("|", " | ".join([workload, *measure(workload)]), "|", flush=True)


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
