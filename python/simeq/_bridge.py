"""src/external/bridge.py, which the library holds for scripts' workers. Running the same code here makes a function
behave alike in both. _bridge.pyi has what the package uses of it."""

from ._native import BRIDGE

exec(compile(BRIDGE, "simeq's bridge", "exec"))  # noqa: S102
