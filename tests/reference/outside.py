"""Writes the `outside_*` cases, and the workbook and Stata copies of Kmenta's data.

Needs linearmodels, ivmodels, statsmodels and openpyxl from PyPI.
"""

from pathlib import Path

import numpy as np
import pandas as pd
import statsmodels.api as sm
from ivmodels import tests as weak
from linearmodels.iv import IV2SLS, IVGMM
from linearmodels.system import IV3SLS, IVSystemGMM

HERE = Path(__file__).resolve().parent
COLUMNS = ["table", "name", "equation", "term", "column", "value", "tolerance", "source"]
LINEARMODELS = "linearmodels 7.1"


def coefficients(label, equation, fit, source=LINEARMODELS, errors=True):
    spread = fit.std_errors if hasattr(fit, "std_errors") else fit.bse
    for name, estimate in fit.params.items():
        place = name.split("_", 1) if equation is None else (equation, name)
        yield ("coefficients", label, *place, "estimate", estimate, 1e-7 * spread[name], source)
        if errors:
            yield ("coefficients", label, *place, "std_error", spread[name], 1e-7 * spread[name], source)


def test(label, equation, term, statistic, source=LINEARMODELS):
    return ("tests", label, equation, term, "statistic", statistic, 1e-7 * statistic, source)


def wages():
    data = pd.read_csv(HERE / "data/mroz.csv").dropna().assign(const=1.0)
    included, excluded = data[["const", "exper"]], data[["motheduc", "fatheduc", "huseduc"]]
    parts = data.lwage, included, data[["educ"]], excluded
    for kind in ("hc1", "hc2", "hc3"):
        fit = sm.OLS(data.lwage, data[["const", "exper", "educ"]]).fit(cov_type=kind)
        yield from coefficients(f"ols_{kind}", "wage", fit, "statsmodels 0.15")
    model = IV2SLS(*parts)
    yield from coefficients("small", "wage", model.fit(cov_type="unadjusted", debiased=True))
    for label, debiased in (("cluster", False), ("cluster_small", True)):
        yield from coefficients(label, "wage", model.fit(cov_type="clustered", clusters=data.exper, debiased=debiased))
    gmm = IVGMM(*parts, weight_type="clustered", clusters=data.exper).fit()
    yield from coefficients("gmm_cluster", "wage", gmm, errors=False)
    yield test("j_cluster", "wage", "", gmm.j_stat.stat)
    yield from coefficients("gmm_centred", "wage", IVGMM(*parts, center=True).fit(), errors=False)
    one_step = IVGMM(*parts).fit(iter_limit=1, initial_weight=np.eye(5))
    yield from coefficients("onestep_gmm", "wage", one_step)
    robust = model.fit(cov_type="robust")
    yield test("dwh_robust", "wage", "", robust.wooldridge_regression.stat)
    yield test("robust_first_stage_f", "wage", "educ", robust.first_stage.diagnostics["f.stat"].iloc[0] / 3)
    yield test("wald", "wage", "", robust.wald_test(formula="educ = 0.1, exper = 0").stat)
    given = {"Z": excluded.to_numpy(), "X": data[["educ"]].to_numpy(), "y": data.lwage.to_numpy()}
    bounds = weak.inverse_conditional_likelihood_ratio_test(**given, C=data[["exper"]].to_numpy(), tol=1e-10)
    for column, bound in zip(("lower", "upper"), sorted(bounds._boundary().ravel()), strict=True):
        yield ("confidence_sets", "clr", "wage", "educ", column, bound, 1e-5, "ivmodels 0.10")


def two_regressors():
    data = pd.read_csv(HERE / "data/mroz.csv").dropna()
    z, y = data[["motheduc", "fatheduc", "huseduc"]].to_numpy(), data.lwage.to_numpy()
    both = data[["educ", "exper"]].to_numpy()
    for own, term in enumerate(("educ", "exper")):
        statistic, _ = weak.anderson_rubin_test(z, both[:, [own]], y, np.zeros(1), W=both[:, [1 - own]])
        yield test("subvector_ar", "wage", term, statistic, "ivmodels 0.10")
    yield test("ar", "wage", "", weak.anderson_rubin_test(z, both, y, np.zeros(2))[0], "ivmodels 0.10")
    yield test("lm", "wage", "", weak.lagrange_multiplier_test(z, both, y, np.zeros(2))[0], "ivmodels 0.10")
    yield test("cragg_donald", "wage", "", weak.rank_test(z, both)[0] / 3, "ivmodels 0.10")


def market():
    data = pd.read_csv(HERE / "data/fish.csv").assign(const=1.0)
    shifters = {"demand": ["mon", "tues", "wed", "thurs"], "supply": ["wave2", "wave3"]}
    system = {
        name: (data.ltotqty, data[["const", *own]], data[["lavgprc"]], data[other])
        for (name, own), other in zip(shifters.items(), reversed(shifters.values()), strict=True)
    }
    yield from coefficients("robust", None, IV3SLS(system).fit(cov_type="robust"))
    yield from coefficients("small", None, IV3SLS(system).fit(cov_type="unadjusted", debiased=True))
    yield test("hansen_j", "", "", IVSystemGMM(system, weight_type="robust").fit().j_stat.stat)
    iterated = IVSystemGMM(system, weight_type="robust").fit(iter_limit=500, tol=1e-24)
    yield from coefficients("system_igmm", None, iterated, errors=False)


def other_formats():
    data = pd.read_csv(HERE / "data/kmenta.csv").assign(note="unused text")
    data.to_stata(HERE / "data/kmenta.dta", write_index=False, version=118)
    data.to_stata(HERE / "data/kmenta_114.dta", write_index=False, version=114)
    with pd.ExcelWriter(HERE / "data/kmenta.xlsx") as book:
        pd.DataFrame({"About": ["Kmenta (1986)"]}).to_excel(book, sheet_name="notes", index=False)
        data.to_excel(book, sheet_name="data", index=False, startrow=2, startcol=1)


if __name__ == "__main__":
    for case in (wages, two_regressors, market):
        table = pd.DataFrame(case(), columns=COLUMNS)
        table["tolerance"] = table.tolerance.map("{:.1e}".format)
        table.to_csv(HERE / f"outside_{case.__name__}.expected.csv", index=False, float_format="%.12g")
    other_formats()
