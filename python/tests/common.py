"""A design, 2SLS in both languages, and running the command."""

import shlex
import subprocess
import textwrap
import time
from pathlib import Path

import numpy as np
import pandas as pd

PROJECT = Path(__file__).parents[2]

DESIGN = """
focus = ["outcome.x"]
parameters = { n = 80, k = [2, 5] }
exogenous = { z.count = "k", w = {}, g = { distribution = "groups", groups = 16 } }
errors.correlation = 0.6
equations.outcome = { formula = "y ~ x + w", coefficients = { x = 1, w = 0.5 }, concentration = 40 }
equations.first_stage = { formula = "x ~ z + w", coefficients.z = 1 }
"""

TWO_STAGE = {
    "py": """
        import math
        import numpy as np

        def estimate(sample):
            fitted = sample.Z @ np.linalg.lstsq(sample.Z, sample.X, rcond=None)[0]
            bread = np.linalg.inv(fitted.T @ fitted)
            b = bread @ fitted.T @ sample.y
            return {"estimate": b, "std_error": np.sqrt(np.mean((sample.y - sample.X @ b) ** 2) * np.diag(bread))}

        def test(sample):
            found, x = estimate(sample), sample.terms.index("x")
            t = (found["estimate"][x] - sample.null[x]) / found["std_error"][x]
            return {"statistic": t * t, "p_value": math.erfc(abs(t) / math.sqrt(2))}
        """,
    "R": """
        estimate <- function(sample) {
          fitted <- qr.fitted(qr(sample$Z), sample$X)
          bread <- solve(crossprod(fitted))
          b <- bread %*% crossprod(fitted, sample$y)
          list(estimate = b, std_error = sqrt(mean((sample$y - sample$X %*% b)^2) * diag(bread)))
        }

        test <- function(sample) {
          found <- estimate(sample)
          t <- (found$estimate["x", 1] - sample$null[["x"]]) / found$std_error[["x"]]
          list(statistic = t^2, p_value = 2 * pnorm(-abs(t)))
        }
        """,
}


def write(name, text):
    Path(name).parent.mkdir(parents=True, exist_ok=True)
    Path(name).write_text(textwrap.dedent(text).lstrip("\n"), encoding="utf-8")


def defined(code):
    """What some Python code defines."""
    names = {}
    exec(textwrap.dedent(code), names)  # noqa: S102
    return names


def command(line, status=0, **options):
    """Runs `simeq`, checks its exit status, and gives what it printed."""
    done = subprocess.run(
        ["simeq", *shlex.split(line)], capture_output=True, text=True, check=False, timeout=200, **options
    )
    assert done.returncode == status, done.stdout + done.stderr
    return done


def table(path):
    """A CSV file, to the last digit of its numbers."""
    frame = pd.read_csv(path)
    exact = pd.read_csv(path, dtype=str)
    for name in frame.select_dtypes(float):
        frame[name] = exact[name].astype(float)
    return frame


def assert_same_rows(frame, label, built_in):
    """Two methods' rows agree in every number, to 1e-8."""
    column = "estimator" if "estimator" in frame else "test"
    mine, theirs = (
        frame[frame[column] == name].select_dtypes("number").drop(columns="finite_moments", errors="ignore")
        for name in (label, built_in)
    )
    assert len(mine) > 0
    np.testing.assert_allclose(mine, theirs, rtol=1e-8, atol=1e-12)


def wait_until(condition):
    deadline = time.monotonic() + 100
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.02)
