"""Sets the critical values that `simeq fit` computes beside the published tables.

    python3 tests/reference/critical_values.py target/release/simeq FOLDER

The tables are not distributed with simeq. FOLDER holds them as three CSV files:

- tf_critical_values_5pct.csv: Lee, McCrary, Moreira and Porter (2022), with the columns `sqrt_F`
  and `critical_value_abs_t`.
- stock_yogo_2sls_relative_bias.csv and stock_yogo_2sls_size.csv: Stock and Yogo (2005), with
  `n_endog`, `n_instruments` and a column for each tolerance, such as `bias_0.05` or `size_0.10`.
"""

import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

ROWS = 200


def computed(simeq: str, instruments: int, first_stage_f: float) -> pd.Series:
    """The critical values, by criterion and tolerance, for a sample with exactly this F."""
    draws = np.random.default_rng(1).standard_normal((ROWS, instruments + 2))
    columns = np.linalg.qr(draws - draws.mean(axis=0))[0]
    names = [f"z{number}" for number in range(instruments)]
    sample = pd.DataFrame(columns, columns=[*names, "v", "u"])
    sample["x"] = sample.v + sample.z0 * np.sqrt(first_stage_f * instruments / (ROWS - instruments - 1))
    sample["y"] = sample.x + sample.u
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        sample.to_csv(folder / "sample.csv", index=False)
        formula = f"y ~ x | {' + '.join(names)}"
        model = f"data = 'sample.csv'\nestimators = ['2sls']\nequations.a.formula = '{formula}'"
        (folder / "model.toml").write_text(model)
        subprocess.run([simeq, "fit", folder / "model.toml", "--out", folder / "fit"], check=True, capture_output=True)
        values = pd.read_csv(folder / "fit" / "critical_values.csv")
    return values.set_index(["criterion", "tolerance"]).critical_value


def compare_tf(simeq: str, folder: Path) -> None:
    gaps = []
    for row in pd.read_csv(folder / "tf_critical_values_5pct.csv").itertuples():
        gaps.append(abs(computed(simeq, 1, row.sqrt_F**2)["tf", 0.05] - row.critical_value_abs_t))
    print(f"tF: {len(gaps)} values, the largest gap is {max(gaps):.4f}")


def compare_stock_yogo(simeq: str, path: Path, kind: str) -> None:
    table = pd.read_csv(path).query("n_endog == 1").drop(columns="n_endog").set_index("n_instruments")
    gaps = []
    for instruments, row in table.iterrows():
        ours = computed(simeq, instruments, 10.0)
        for column, published in row.items():
            tolerance = float(column.removeprefix(f"{kind}_"))
            gaps.append(abs(ours[f"stock_yogo_{kind}", tolerance] / published - 1))
    print(f"Stock-Yogo {kind}: {len(gaps)} values, the gaps are {np.median(gaps):.2%} at the median", end="")
    print(f" and {max(gaps):.2%} at most")


if __name__ == "__main__":
    if len(sys.argv) != 3:
        sys.exit(__doc__)
    program, tables = sys.argv[1], Path(sys.argv[2])
    compare_tf(program, tables)
    compare_stock_yogo(program, tables / "stock_yogo_2sls_relative_bias.csv", "bias")
    compare_stock_yogo(program, tables / "stock_yogo_2sls_size.csv", "size")
