"""Single equations as linearmodels, ivmodels and a search with SciPy estimate and test them."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd
from ivmodels import tests
from linearmodels.iv import IV2SLS, IVGMM, IVLIML
from scipy.optimize import minimize
from values import Value, coefficient, p_value, statistic

LINEARMODELS = "linearmodels 7.1"
# Its own GMM errors estimate S again at the final estimate. simeq's keep the S of the weight.
FROM_WEIGHT = f"{LINEARMODELS} (errors from its weight matrix)"
IVMODELS = "ivmodels 0.10"
STARTS = 200


@dataclass
class Equation:
    name: str
    data: pd.DataFrame
    outcome: str
    included: list[str]
    endogenous: list[str]
    excluded: list[str]

    @property
    def terms(self) -> list[str]:
        return self.included + self.endogenous

    def arguments(self) -> list:
        """In the order that linearmodels takes them."""
        return [self.data[names] for names in (self.outcome, self.included, self.endogenous, self.excluded)]

    def regressors(self) -> np.ndarray:
        return self.data[self.terms].to_numpy()

    def instruments(self) -> np.ndarray:
        return self.data[self.included + self.excluded].to_numpy()

    def report(self, estimator, estimates, std_errors, source) -> Iterator[Value]:
        for term, estimate, std_error in zip(self.terms, estimates, std_errors, strict=True):
            yield from coefficient(estimator, self.name, term, estimate, std_error, source)

    def report_test(self, test, result) -> Iterator[Value]:
        yield statistic(test, self.name, "", result.stat, LINEARMODELS)
        yield p_value(test, self.name, "", result.pval, LINEARMODELS)


def efficient_std_errors(zx: np.ndarray, s: np.ndarray, n: int) -> np.ndarray:
    """The roots of the diagonal of n (X'Z S⁻¹ Z'X)⁻¹."""
    return np.sqrt(n * np.linalg.inv(zx.T @ np.linalg.solve(s, zx)).diagonal())


def k_class(equation: Equation, estimator: str, **covariance) -> Iterator[Value]:
    if estimator == "ols":
        model = IV2SLS(equation.data[equation.outcome], equation.data[equation.terms], None, None)
    elif estimator == "2sls":
        model = IV2SLS(*equation.arguments())
    else:
        model = IVLIML(*equation.arguments(), fuller={"liml": 0, "fuller": 1}[estimator])
    fit = model.fit(**covariance)
    yield from equation.report(estimator, fit.params, fit.std_errors, LINEARMODELS)


def gmm(equation: Equation, estimator: str, **weight) -> Iterator[Value]:
    steps = {"gmm": 2, "igmm": 500}[estimator]
    fit = IVGMM(*equation.arguments(), **weight).fit(iter_limit=steps, tol=1e-22)
    zx = equation.instruments().T @ equation.regressors()
    std_errors = efficient_std_errors(zx, np.linalg.inv(fit.weight_matrix), fit.nobs)
    yield from equation.report(estimator, fit.params, std_errors, FROM_WEIGHT)
    if estimator == "gmm":
        yield from equation.report_test("hansen_j", fit.j_stat)


def cue(equation: Equation) -> Iterator[Value]:
    """The lowest of many descents, whose starts sweep the one endogenous coefficient over the line."""
    y = equation.data[equation.outcome].to_numpy()
    x = equation.regressors()
    z = equation.instruments()
    n = len(y)
    ols = np.linalg.lstsq(x, y)[0]
    # A step of this matrix's columns moves the fitted values by the length of the OLS residuals.
    steps = np.linalg.norm(y - x @ ols) * np.linalg.inv(np.linalg.cholesky(x.T @ x)).T

    def criterion(point):
        # With g_i = z_i u_i, the criterion is what a regression of 1 on g explains.
        g = z * (y - x @ (ols + steps @ point))[:, None]
        slopes = np.linalg.lstsq(g, np.ones(n))[0]
        residuals = 1 - g @ slopes
        return n - residuals @ residuals, -2 * (x @ steps).T @ (residuals * (z @ slopes))

    best = None
    for angle in np.pi * ((np.arange(STARTS) + 0.5) / STARTS - 0.5):
        start = np.append(np.zeros(len(ols) - 1), np.tan(angle))
        found = minimize(criterion, start, jac=True, method="BFGS", tol=1e-10)
        if best is None or found.fun < best.fun:
            best = found
    estimates = ols + steps @ best.x
    g = z * (y - x @ estimates)[:, None]
    std_errors = efficient_std_errors(z.T @ x, g.T @ g / n, n)
    yield from equation.report("cue", estimates, std_errors, f"least of {STARTS} SciPy BFGS searches")


def overidentification(equation: Equation) -> Iterator[Value]:
    two_stage = IV2SLS(*equation.arguments()).fit(cov_type="unadjusted")
    yield from equation.report_test("sargan", two_stage.sargan)
    yield from equation.report_test("basmann", two_stage.basmann)
    yield from equation.report_test("liml_lr", IVLIML(*equation.arguments()).fit().anderson_rubin)


def weak_instruments(equation: Equation) -> Iterator[Value]:
    """Tests of a zero coefficient on the one endogenous regressor. ivmodels adds the intercept."""
    y, included, x, z = (part.to_numpy() for part in equation.arguments())
    controls = included[:, 1:]
    name = equation.name
    term = equation.endogenous[0]
    yield statistic("cragg_donald", name, "", tests.rank_test(z, x, C=controls)[0] / z.shape[1], IVMODELS)

    results = {
        "ar": tests.anderson_rubin_test(z, x, y, np.zeros(1), C=controls, critical_values="f"),
        "lm": tests.lagrange_multiplier_test(z, x, y, np.zeros(1), C=controls),
        "clr": tests.conditional_likelihood_ratio_test(z, x, y, np.zeros(1), C=controls),
    }
    for test, (value, p) in results.items():
        yield statistic(test, name, term, value, IVMODELS)
        # ivmodels approximates the conditional distribution.
        yield p_value(test, name, term, p, IVMODELS, 2e-5 if test == "clr" else 1e-6)

    ends = tests.inverse_anderson_rubin_test(z, x, y, C=controls, critical_values="f")._boundary()
    yield Value("confidence_sets", "ar", name, term, "lower", ends.min(), 1e-6, IVMODELS)
    yield Value("confidence_sets", "ar", name, term, "upper", ends.max(), 1e-6, IVMODELS)
