"""Monte Carlo studies of instrumental-variable and simultaneous-equations estimators.

`run` simulates an experiment, and `fit` estimates a model on data. Both take functions of your own as estimators and
tests, and give pandas frames. `calibrate` says which estimator to trust on your data.

    results = simeq.run("weak.toml", estimators={"mine": estimate}, replications=2000)
    fitted = simeq.fit("lwage ~ educ | nearc4", data=frame, covariance="hc0")

Bad input raises `simeq.Error`. The manual's page docs/own-methods.md is the guide.
"""

import importlib
from typing import TYPE_CHECKING

from . import _native
from ._native import VERSION, Error

# This comes now, since an upgrade may replace the file while its code goes on running.
_native.identify(_native.__file__)

__version__ = VERSION
__all__ = [
    "Analysis",
    "Calibration",
    "Comparison",
    "Error",
    "Fit",
    "ModelWarning",
    "Plot",
    "Results",
    "Sample",
    "calibrate",
    "check",
    "compare",
    "fit",
    "load",
    "run",
    "samples",
]

if TYPE_CHECKING:
    from ._api import Calibration, calibrate, check, compare, fit, load, run, samples
    from ._bridge import Sample
    from ._host import ModelWarning
    from ._results import Analysis, Comparison, Fit, Plot, Results
else:
    # The `simeq` command starts here too, and should not wait half a second for pandas.
    def __getattr__(name: str) -> object:
        if name in __all__:
            for module in ("._api", "._results", "._host"):
                found = getattr(importlib.import_module(module, __name__), name, None)
                if found is not None:
                    return found
        raise AttributeError(f"module 'simeq' has no attribute {name!r}")

    def __dir__() -> list[str]:
        return [*__all__, "__version__"]
