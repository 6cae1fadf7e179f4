"""Systems as gretl estimates them. Needs `gretlcli` on the PATH."""

import subprocess
import tempfile
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
import pandas as pd
from values import Value, coefficient

SOURCE = "gretl 2022c"


@dataclass
class System:
    data: pd.DataFrame
    # Each equation's left side and then its terms, as columns of `data`.
    equations: dict[str, list[str]]
    # gretl's statements inside the system's block, and after it. `{name}` stands for a column.
    inside: list[str] = field(default_factory=list)
    after: list[str] = field(default_factory=list)


def method(estimator: str) -> str:
    """gretl's words for one of simeq's estimators, with n as the divisor."""
    if estimator in ("isur", "i3sls"):
        return f"{estimator[1:]} --iterate"
    return {"ols": "ols --no-df-corr", "2sls": "tsls --no-df-corr"}.get(estimator, estimator)


def estimate(system: System, estimator: str) -> Iterator[Value]:
    # Names such as `lag(P)` are no identifiers, so every column goes by its number.
    names = {name: f"v{number}" for number, name in enumerate(system.data.columns)} | {"const": "const"}
    script = ["open data.csv --quiet", "model <- system"]
    for columns in system.equations.values():
        script.append("equation " + " ".join(names[column] for column in columns))
    script += [line.format_map(names) for line in system.inside]
    script += ["end system", *system.after, f"estimate model method={method(estimator)} --quiet"]
    script.append('mwrite($coeff ~ $stderr, "found.mat")')

    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        system.data.drop(columns="const").rename(columns=names).to_csv(folder / "data.csv", index=False)
        (folder / "script.inp").write_text("\n".join([f'set workdir "{folder}"', *script, ""]))
        subprocess.run(["gretlcli", "--batch", "script.inp"], cwd=folder, check=True, capture_output=True)
        found = iter(np.loadtxt(folder / "found.mat", skiprows=1))

    for equation, columns in system.equations.items():
        for term in columns[1:]:
            yield from coefficient(estimator, equation, term, *next(found), SOURCE)
