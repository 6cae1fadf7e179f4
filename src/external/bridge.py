"""The Python end of the bridge: from a request to a user's function, and from its results to a reply.

A script's worker runs this file, and the package imports it, so a function behaves alike in both. message.rs and
function.rs describe what is sent. It needs NumPy alone, and Python 3.8.
"""

from __future__ import annotations

import contextlib
import math
import os
import random
import struct
import sys
import traceback
import types
from collections.abc import Callable, Iterator, Mapping
from typing import Any, BinaryIO

import numpy as np

SIZES = struct.Struct("=II")
PARTS = ("estimate", "std_error", "lower", "upper")
TEST_PARTS = ("statistic", "p_value")
INTERCEPTS = ("Intercept", "(Intercept)")
MOST_NAMES = 12
PIPE_BYTES = 1 << 20


class WrongResult(Exception):
    """A function returned something else than it should."""


class Layout:
    """What the samples of a request have in common."""

    def __init__(self, fields: dict[str, list[str]]) -> None:
        self.is_test = fields["is_test"] == ["1"]
        self.n = int(fields["n"][0])
        self.width = int(fields["width"][0])
        self.level = float(fields["level"][0])
        self.equation = fields["equation"][0]
        self.terms = fields["terms"]
        self.endogenous = fields["endogenous"]
        self.instruments = fields["instruments"]
        self.y = int(fields["y"][0])
        self.X = [int(column) for column in fields["X"]]
        self.Z = [int(column) for column in fields["Z"]]
        self.clusters = [int(column) for column in fields.get("clusters", [])]
        self.columns = dict(zip(fields["variables"], map(int, fields["columns"])))
        self.labels = {name: fields[f"labels of {name}"] for name in self.columns if f"labels of {name}" in fields}

        self.parameters: dict[str, Any] = {"case": case for case in fields["case"]}
        for name, value in zip(fields["parameters"], map(float, fields["values"])):
            self.parameters[name] = int(value) if value.is_integer() and abs(value) < 2**53 else value
        self.places = {term: place for place, term in enumerate(self.terms)}
        if "const" in self.places:
            self.places = {**dict.fromkeys(INTERCEPTS, self.places["const"]), **self.places}


class Sample:
    """One equation's data in one sample, as an estimator or a test gets them.

    Attributes:
        y: The left side.
        X: The regressors, a column for each of `terms`.
        Z: The instruments, a column for each of `instruments`. They include the exogenous regressors.
        null: For a test, the hypothesised coefficient of each of `terms`. An estimator has None.
        replication: Counted from 1; real data are 0.
        seed: For the function's own draws. It depends on the replication, and never on threads.
    """

    __slots__ = ("X", "Z", "_columns", "_data", "_layout", "null", "replication", "seed", "y")
    y: np.ndarray
    X: np.ndarray
    Z: np.ndarray
    null: np.ndarray | None
    replication: int
    seed: int
    _layout: Layout
    _columns: np.ndarray
    _data: dict[str, np.ndarray] | None

    @property
    def n(self) -> int:
        """The number of observations."""
        return self._layout.n

    @property
    def equation(self) -> str:
        """The equation's name."""
        return self._layout.equation

    @property
    def terms(self) -> list[str]:
        """The names of the regressors. The intercept is `const`."""
        return list(self._layout.terms)

    @property
    def endogenous(self) -> list[str]:
        """Those of `terms` that are instrumented."""
        return list(self._layout.endogenous)

    @property
    def instruments(self) -> list[str]:
        """The names of the columns of `Z`."""
        return list(self._layout.instruments)

    @property
    def parameters(self) -> dict[str, Any]:
        """The cell's parameters, and its `case` if it has one. Whole numbers are ints."""
        return dict(self._layout.parameters)

    @property
    def level(self) -> float:
        """The confidence level of intervals and tests."""
        return self._layout.level

    @property
    def clusters(self) -> np.ndarray | None:
        """Each row's cluster, numbered from 0, if the covariance is clustered."""
        columns = self._layout.clusters
        return self._columns[columns[0]].astype(np.intp) if columns else None

    @property
    def data(self) -> dict[str, np.ndarray]:
        """Every variable by name, in the rows of `y`. `pandas.DataFrame(sample.data)` makes a frame of them."""
        if self._data is None:
            self._data = {name: self._columns[column] for name, column in self._layout.columns.items()}
            for name, labels in self._layout.labels.items():
                codes = np.nan_to_num(self._data[name], nan=len(labels)).astype(np.intp)
                self._data[name] = np.array([*labels, None], dtype=object)[codes]
        return self._data

    def __repr__(self) -> str:
        return f"<Sample {self.replication} of {self.equation!r} on {self.terms}, with {self.parameters}>"


def read_message(source: BinaryIO) -> tuple[dict[str, list[str]], np.ndarray]:
    """The fields and the numbers of the next message. Raises EOFError if there is none."""
    sizes = source.read(SIZES.size)
    if len(sizes) < SIZES.size:
        raise EOFError
    word_bytes, count = SIZES.unpack(sizes)
    words = source.read(word_bytes).decode().split("\0")
    numbers = np.empty(count)
    if source.readinto(numbers) < numbers.nbytes:  # type: ignore[attr-defined]
        raise EOFError

    fields = {}
    start = 0
    while start + 1 < len(words):
        end = start + 2 + int(words[start + 1])
        fields[words[start]] = words[start + 2 : end]
        start = end
    return fields, numbers


def encode(fields: dict[str, list[str]], numbers: np.ndarray) -> bytes:
    words = [word for name, values in fields.items() for word in (name, str(len(values)), *values)]
    text = "".join(word.replace("\0", " ") + "\0" for word in words).encode(errors="replace")
    return SIZES.pack(len(text), numbers.size) + text + numbers.tobytes()


def samples_of(layout: Layout, numbers: np.ndarray) -> Iterator[Sample]:
    head = 2 + len(layout.terms)
    count = numbers.size // (head + layout.width * layout.n)
    heads = numbers[: count * head].reshape(count, head)
    values = numbers[count * head :].reshape(count, layout.width, layout.n)
    # These are copies, so a function that changes X in place changes nothing else.
    outcomes = values[:, layout.y].copy()
    regressors = values.take(layout.X, axis=1).transpose(0, 2, 1)
    instruments = values.take(layout.Z, axis=1).transpose(0, 2, 1)

    for place, (replication, seed) in enumerate(heads[:, :2].astype(np.int64).tolist()):
        sample = Sample()
        sample.y = outcomes[place]
        sample.X = regressors[place]
        sample.Z = instruments[place]
        sample.null = heads[place, 2:] if layout.is_test else None
        sample.replication = replication
        sample.seed = seed
        sample._layout = layout
        sample._columns = values[place]
        sample._data = None
        yield sample


def listed(names: list[str]) -> str:
    more = ", ..." if len(names) > MOST_NAMES else ""
    return ", ".join(names[:MOST_NAMES]) + more


def vector(value: object, part: str) -> np.ndarray:
    """The value as real numbers in a row."""
    try:
        array = np.asarray(value)
        if array.dtype.kind == "c" and not array.imag.any():
            array = array.real
        if array.dtype.kind not in "fiuO":
            raise TypeError
        array = array.astype(float)
    except (TypeError, ValueError):
        raise WrongResult(f"`{part}` does not hold real numbers") from None
    if array.size != max(array.shape, default=1):
        raise WrongResult(f"`{part}` has the shape {array.shape}, and should be a vector")
    return array.ravel()


def number(value: object, part: str) -> float:
    if isinstance(value, float):
        return value
    values = vector(value, part)
    if values.size != 1:
        raise WrongResult(f"`{part}` has {values.size} values where it should have one")
    return float(values[0])


def store_part(value: Any, part: str, layout: Layout, out: np.ndarray) -> None:
    """Puts a value for each term in `out`: by name if it has the terms' names, and otherwise in order."""
    if type(value) is np.ndarray and value.shape == out.shape and value.dtype.kind == "f":
        out[:] = value
        return
    if isinstance(value, Mapping):
        for name, entry in value.items():
            if name not in layout.places:
                raise WrongResult(f"`{part}` names `{name}`, which is not among the terms: {listed(layout.terms)}")
            out[layout.places[name]] = number(entry, part)
        return

    values = vector(value, part)
    # A pandas series has names too. Those that another package made up say nothing.
    names = list(value.index) if hasattr(value, "iloc") and len(value) == values.size else []
    places = [layout.places.get(name) for name in names]
    if places and None not in places and len(set(places)) == len(places):
        out[np.array(places)] = values
    elif values.size != out.size:
        raise WrongResult(f"`{part}` has length {values.size}, but the terms are {out.size}: {listed(layout.terms)}")
    elif any(place not in (None, position) for position, place in enumerate(places)):
        raise WrongResult(f"`{part}` is for {listed([str(name) for name in names])}, but the terms are {listed(layout.terms)}")
    else:
        out[:] = values


def check_keys(result: Mapping[str, Any], known: tuple[str, ...], needed: str) -> None:
    for key in result:
        if key not in known:
            raise WrongResult(f"the result has `{key}`, which is none of {', '.join(known)}")
    if result.get(needed) is None:
        raise WrongResult(f"the result has no `{needed}`")


def store_estimate(result: object, layout: Layout, out: np.ndarray) -> None:
    if not isinstance(result, (dict, Mapping)):
        raise WrongResult(f"the result is of type {type(result).__name__}, and should be a dict with `estimate`")
    check_keys(result, PARTS, "estimate")
    if (result.get("lower") is None) != (result.get("upper") is None):
        raise WrongResult("the result has only one of `lower` and `upper`")
    for part, value in result.items():
        if value is not None:
            store_part(value, part, layout, out[PARTS.index(part)])


def store_test(result: object, out: np.ndarray) -> None:
    if result is None or isinstance(result, (bool, np.bool_)):
        raise WrongResult("the result is no p-value, but None, True or False")
    if isinstance(result, Mapping):
        check_keys(result, TEST_PARTS, "p_value")
        out[:] = [number(result.get(part), part) for part in TEST_PARTS]
    else:
        out[1] = number(result, "p_value")


def seed_generators(seed: int) -> None:
    random.seed(seed)
    np.random.seed(seed)


def described(error: BaseException) -> str:
    return f"{type(error).__name__}: {error}" if str(error) else type(error).__name__


def traceback_of(error: BaseException) -> str:
    """Without the frame of the bridge that called the user's code."""
    frames = error.__traceback__.tb_next if error.__traceback__ else None
    return "".join(traceback.format_exception(type(error), error, frames))


def reply(function: Callable[[Sample], object], source: BinaryIO) -> bytes:
    """Calls the function on each sample of the next request."""
    fields, numbers = read_message(source)
    layout = Layout(fields)
    samples = list(samples_of(layout, numbers))
    shape = (len(TEST_PARTS),) if layout.is_test else (len(PARTS), len(layout.terms))
    results = np.full((len(samples), *shape), math.nan)

    failures: dict[str, list[str]] = {"failed": [], "reasons": []}
    for place, sample in enumerate(samples):
        seed_generators(sample.seed)
        try:
            if layout.is_test:
                store_test(function(sample), results[place])
            else:
                store_estimate(function(sample), layout, results[place])
        except (Exception, SystemExit) as error:
            is_raised = not isinstance(error, WrongResult)
            if is_raised and not failures["failed"]:
                failures["traceback"] = [traceback_of(error)]
            failures["failed"].append(str(place))
            failures["reasons"].append(described(error) if is_raised else str(error))
    return encode(failures, results)


def load(path: str, source: str, name: str) -> Callable[[Sample], object] | str:
    """A script's function, or why there is none."""
    module = types.ModuleType("simeq_script")
    module.__file__ = path
    sys.modules[module.__name__] = module
    sys.argv = [path]
    sys.path.insert(0, os.path.dirname(path))
    # Whatever the script draws as it loads is the same in every worker.
    seed_generators(0)
    try:
        exec(compile(source, path, "exec", dont_inherit=True), module.__dict__)
    except (Exception, SystemExit) as error:
        return f"loading it failed\n{traceback_of(error)}"
    function = getattr(module, name, None)
    return function if callable(function) else f"it defines no function `{name}`"


def serve() -> None:
    """The life of a worker. Its first message has the script, and each further one a batch of samples."""
    import fcntl

    with open(3, "rb") as requests, open(4, "wb") as replies, contextlib.suppress(EOFError):
        # Where the system lets it, the pipe takes a whole batch at once.
        with contextlib.suppress(AttributeError, OSError):
            fcntl.fcntl(requests, fcntl.F_SETPIPE_SZ, PIPE_BYTES)
        fields, nothing = read_message(requests)
        function = load(fields["path"][0], fields["source"][0], fields["function"][0])
        replies.write(encode({"fault": [function] if isinstance(function, str) else []}, nothing))
        replies.flush()
        while not isinstance(function, str):
            replies.write(reply(function, requests))
            replies.flush()


if __name__ == "__main__":
    serve()
