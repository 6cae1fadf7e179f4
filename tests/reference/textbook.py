"""Writes the expected values of the textbook cases, and of the sample on which CUE has several minima.

Needs gretl, and linearmodels and ivmodels from PyPI.
"""

import numpy as np
import with_gretl
import with_python
from linearmodels.system import IV3SLS, IVSystemGMM
from scipy.linalg import block_diag
from values import data, write
from with_gretl import System
from with_python import Equation

SYSTEM_ESTIMATORS = ("ols", "2sls", "liml", "3sls", "i3sls", "fiml")
K_CLASS = ("ols", "2sls", "liml", "fuller")
WEEKDAYS = ["mon", "tues", "wed", "thurs"]
WAVES = ["wave2", "wave3"]


def klein():
    years = data("klein")
    for name in ("P", "K", "X"):
        years[f"lag({name})"] = years[name].shift()
    years["I(Wp+Wg)"] = years.Wp + years.Wg
    years = years.dropna()
    equations = {
        "consumption": ["C", "const", "P", "lag(P)", "I(Wp+Wg)"],
        "investment": ["I", "const", "P", "lag(P)", "lag(K)"],
        "wages": ["Wp", "const", "X", "lag(X)", "A"],
    }
    closure = [
        "identity {X} = {C} + {I} + {G}",
        "identity {P} = {X} - {T} - {Wp}",
        "identity {K} = {lag(K)} + {I}",
        "identity {I(Wp+Wg)} = {Wp} + {Wg}",
        "endog {C} {I} {Wp} {X} {P} {K} {I(Wp+Wg)}",
    ]
    for estimator in SYSTEM_ESTIMATORS:
        yield from with_gretl.estimate(System(years, equations, closure), estimator)

    instruments = ["const", "G", "T", "Wg", "A", "lag(P)", "lag(K)", "lag(X)"]
    for name, (outcome, *terms) in equations.items():
        included = [term for term in terms if term in instruments]
        endogenous = [term for term in terms if term not in instruments]
        excluded = [term for term in instruments if term not in terms]
        yield from with_python.gmm(Equation(name, years, outcome, included, endogenous, excluded), "gmm")


def kmenta():
    equations = {"demand": ["Q", "const", "P", "D"], "supply": ["Q", "const", "P", "F", "A"]}
    for estimator in SYSTEM_ESTIMATORS:
        yield from with_gretl.estimate(System(data("kmenta"), equations, ["endog {Q} {P}"]), estimator)


def two_firms() -> System:
    equations = {firm: [f"invest_{firm}", "const", f"value_{firm}", f"kstock_{firm}"] for firm in ("ge", "wh")}
    return System(data("grunfeld"), equations)


def grunfeld():
    for estimator in ("sur", "isur"):
        yield from with_gretl.estimate(two_firms(), estimator)


def grunfeld_common():
    system = two_firms()
    system.after = ["restrict model", *(f"b[1,{slope}] - b[2,{slope}] = 0" for slope in (2, 3)), "end restrict"]
    yield from with_gretl.estimate(system, "sur")


def wage() -> Equation:
    women = data("mroz").dropna()
    women["I(exper^2)"] = women.exper**2
    family = ["motheduc", "fatheduc", "huseduc"]
    return Equation("wage", women, "lwage", ["const", "exper", "I(exper^2)"], ["educ"], family)


def mroz():
    for estimator in K_CLASS:
        yield from with_python.k_class(wage(), estimator, cov_type="unadjusted")
    yield from with_python.overidentification(wage())
    yield from with_python.weak_instruments(wage())


def mroz_robust():
    for estimator in K_CLASS:
        yield from with_python.k_class(wage(), estimator, cov_type="robust")
    yield from with_python.gmm(wage(), "gmm")
    yield from with_python.gmm(wage(), "igmm")
    yield from with_python.cue(wage())


def market_side(name: str, shifters: list[str], excluded: list[str]) -> Equation:
    return Equation(name, data("fish"), "ltotqty", ["const", *shifters], ["lavgprc"], excluded)


def fish_hac():
    demand = market_side("demand", WEEKDAYS, WAVES)
    newey_west = {"kernel": "bartlett", "bandwidth": 4}
    yield from with_python.k_class(demand, "2sls", cov_type="kernel", **newey_west)
    yield from with_python.gmm(demand, "gmm", weight_type="kernel", **newey_west)


def fish_system():
    sides = [market_side("demand", WEEKDAYS, WAVES), market_side("supply", WAVES, WEEKDAYS)]
    system = {side.name: tuple(side.arguments()) for side in sides}

    def report(estimator, estimates, std_errors, source):
        start = 0
        for side in sides:
            own = slice(start, start + len(side.terms))
            yield from side.report(estimator, np.asarray(estimates)[own], np.asarray(std_errors)[own], source)
            start = own.stop

    fit = IV3SLS(system).fit(cov_type="unadjusted")
    yield from report("3sls", fit.params, fit.std_errors, with_python.LINEARMODELS)

    fit = IVSystemGMM(system, weight_type="robust").fit(iter_limit=2)
    zx = block_diag(*(side.instruments().T @ side.regressors() for side in sides))
    std_errors = with_python.efficient_std_errors(zx, np.asarray(fit.w), len(sides[0].data))
    yield from report("system_gmm", fit.params, std_errors, with_python.FROM_WEIGHT)


def cue_trap():
    instruments = [f"z{number}" for number in range(1, 9)]
    yield from with_python.cue(Equation("outcome", data("cue_trap"), "y", ["const"], ["x"], instruments))


if __name__ == "__main__":
    for case in (klein, kmenta, grunfeld, grunfeld_common, mroz, mroz_robust, fish_hac, fish_system, cue_trap):
        write(case.__name__, list(case()))
