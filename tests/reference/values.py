"""The rows of an `.expected.csv` file, and the tolerance that each kind of value gets."""

import csv
from collections.abc import Iterable, Iterator
from dataclasses import astuple, dataclass, fields
from pathlib import Path

import pandas as pd

HERE = Path(__file__).resolve().parent

# Shares of the value. Programs stop iterating at different points, so those estimates get more room.
CLOSED_FORM = 1e-7
ITERATED = 2e-4
STATISTIC = 1e-6
ITERATED_ESTIMATORS = ("isur", "i3sls", "fiml", "igmm", "cue")


@dataclass
class Value:
    """One entry of one of `simeq fit`'s CSV files, as another program gives it."""

    table: str
    name: str
    equation: str
    term: str
    column: str
    value: float
    tolerance: float
    source: str


def data(name: str) -> pd.DataFrame:
    return pd.read_csv(HERE / "data" / f"{name}.csv").assign(const=1.0)


def coefficient(estimator, equation, term, estimate, std_error, source) -> Iterator[Value]:
    share = ITERATED if estimator in ITERATED_ESTIMATORS else CLOSED_FORM
    place = ("coefficients", estimator, equation, term)
    yield Value(*place, "estimate", estimate, share * max(abs(estimate), std_error), source)
    yield Value(*place, "std_error", std_error, 5 * share * std_error, source)


def statistic(test, equation, term, value, source) -> Value:
    return Value("tests", test, equation, term, "statistic", value, STATISTIC * abs(value), source)


def p_value(test, equation, term, value, source, tolerance=1e-6) -> Value:
    return Value("tests", test, equation, term, "p_value", value, tolerance, source)


def write(case: str, values: Iterable[Value]) -> None:
    with open(HERE / f"{case}.expected.csv", "w", newline="") as file:
        rows = csv.writer(file, lineterminator="\n")
        rows.writerow(field.name for field in fields(Value))
        for entry in values:
            *place, value, tolerance, source = astuple(entry)
            rows.writerow([*place, f"{value:.12g}", f"{tolerance:.1e}", source])
