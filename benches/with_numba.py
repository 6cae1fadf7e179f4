"""The workloads as a careful Numba program: one pass over a sample, then small matrices.

Each function returns, for every replication and estimator, the slope and its standard error.
CUE is a local search from two-step GMM, and FIML is iterated IV from 3SLS.
"""

import numpy as np
from numba import njit
from numpy.typing import NDArray

Array = NDArray[np.float64]
compiled = njit(fastmath=True)


@compiled
def draw(rng: np.random.Generator, data: Array, concentration: float, unequal: bool) -> None:
    """Fills the rows const, z1 to zk, x and y."""
    k, n = data.shape[0] - 3, data.shape[1]
    slope = np.sqrt(concentration / (n * k))
    data[0], data[k + 1] = 1.0, 0.0
    for j in range(1, k + 1):
        for i in range(n):
            data[j, i] = rng.standard_normal()
            data[k + 1, i] += slope * data[j, i]
    for i in range(n):
        v = rng.standard_normal()
        u = 0.8 * v + 0.6 * rng.standard_normal()
        data[k + 1, i] += v
        data[k + 2, i] = data[k + 1, i] + (u * np.sqrt(0.5 + 0.5 * data[1, i] ** 2) if unequal else u)


@compiled
def scatter(products: Array) -> tuple[Array, Array, float]:
    """The cross-products of x and y net of the constant and of all instruments, and LIML's k."""
    factor = np.linalg.cholesky(products)
    total, rest = np.zeros((2, 2)), np.zeros((2, 2))
    for a in range(2):
        for b in range(2):
            for j in range(1, len(factor)):
                total[a, b] += factor[a - 2, j] * factor[b - 2, j]
            rest[a, b] = factor[a - 2, -2] * factor[b - 2, -2] + factor[a - 2, -1] * factor[b - 2, -1]
    square = rest[0, 0] * rest[1, 1] - rest[0, 1] ** 2
    half = (total[0, 0] * rest[1, 1] + total[1, 1] * rest[0, 0]) / 2 - total[0, 1] * rest[0, 1]
    root = (half - np.sqrt(half**2 - square * (total[0, 0] * total[1, 1] - total[0, 1] ** 2))) / square
    return total, rest, root


@compiled
def k_class(rng: np.random.Generator, replications: int, n: int, k: int, concentration: float) -> Array:
    data, out = np.empty((k + 3, n)), np.empty((replications, 4, 2))
    for r in range(replications):
        draw(rng, data, concentration, False)
        total, rest, root = scatter(data @ data.T)
        for e, kappa in enumerate((0.0, 1.0, root, root - 1 / (n - k - 1))):
            bread = total[0, 0] - kappa * rest[0, 0]
            b = (total[0, 1] - kappa * rest[0, 1]) / bread
            out[r, e, 0] = b
            out[r, e, 1] = np.sqrt((total[1, 1] - 2 * b * total[0, 1] + b * b * total[0, 0]) / (n * bread))
    return out


@compiled
def gmm_family(rng: np.random.Generator, replications: int, n: int, k: int, concentration: float) -> Array:
    data, out = np.empty((k + 3, n)), np.empty((replications, 6, 2))
    z, x, y = data[:-2], data[-2], data[-1]
    for r in range(replications):
        draw(rng, data, concentration, True)
        products = data @ data.T
        total, rest, root = scatter(products)
        zx = np.column_stack((products[:-2, 0], products[:-2, -2]))
        zy, means = products[:-2, -1].copy(), products[0, -2:] / n
        fitted = np.linalg.solve(products[:-2, :-2], zx[:, 1]) @ z
        for e, kappa in enumerate((0.0, 1.0, root)):
            bread = total[0, 0] - kappa * rest[0, 0]
            slope = (total[0, 1] - kappa * rest[0, 1]) / bread
            scores = ((fitted if e else x) - means[0]) * (y - means[1] - slope * (x - means[0]))
            out[r, e, 0], out[r, e, 1] = slope, np.sqrt(scores @ scores) / bread
        b = np.array([means[1] - out[r, 1, 0] * means[0], out[r, 1, 0]])
        for e in range(3, 6):
            for _ in range(1 if e == 3 else 100):
                scores = z * (y - b[0] - b[1] * x)
                weight, moments = np.linalg.inv(scores @ scores.T), zy - zx @ b
                jacobian = zx.copy()
                if e == 5:
                    tilt = (weight @ moments) @ scores
                    jacobian[:, 0] -= z @ tilt
                    jacobian[:, 1] -= z @ (tilt * x)
                covariance = np.linalg.inv(zx.T @ weight @ zx)
                step = covariance @ (jacobian.T @ (weight @ moments))
                b += step
                if abs(step[1]) < 1e-6:
                    break
            out[r, e, 0], out[r, e, 1] = b[1], np.sqrt(covariance[1, 1])
    return out


@compiled
def market(rng: np.random.Generator, replications: int, n: int) -> Array:
    """The rows of the data are const, three demand shifters, three supply shifters, p and q."""
    data, out = np.ones((9, n)), np.empty((replications, 3, 2))
    columns = np.array([7, 0, 1, 2, 3, 7, 0, 4, 5, 6])
    left, right, errors = np.empty((10, 10)), np.empty(10), np.zeros((2, 9))
    for r in range(replications):
        for i in range(n):
            demand = rng.standard_normal()
            supply = 0.5 * demand + np.sqrt(0.75) * rng.standard_normal()
            for j in range(1, 4):
                data[j, i], data[j + 3, i] = rng.standard_normal(), rng.standard_normal()
                demand += 0.5 * data[j, i]
                supply += 0.5 * data[j + 3, i]
            data[7, i], data[8, i] = (demand - supply) / 2, (demand + supply) / 2
        products = data @ data.T
        exogenous = products[:7].copy()
        reduced = np.linalg.solve(products[:7, :7], products[:7, 7]).copy()
        weight, instrumented, slope = np.eye(2), products.copy(), np.inf
        for step in range(100):
            instrumented[7] = reduced @ exogenous
            right[:] = 0.0
            for a in range(10):
                right[a] = (weight[a // 5, 0] + weight[a // 5, 1]) * instrumented[columns[a], 8]
                for c in range(10):
                    left[a, c] = weight[a // 5, c // 5] * instrumented[columns[a], columns[c]]
            b = np.linalg.solve(left, right)
            errors[:, 8] = 1.0
            for a in range(10):
                errors[a // 5, columns[a]] = -b[a]
            sigma = errors @ products @ errors.T / n
            done = step > 1 and abs(b[0] - slope) < 1e-6
            if step < 2 or done or step == 99:
                variance = np.linalg.inv(left)[0, 0] * (1.0 if step else sigma[0, 0])
                out[r, min(step, 2), 0], out[r, min(step, 2), 1] = b[0], np.sqrt(abs(variance))
            if done:
                break
            weight[:], slope = np.linalg.inv(sigma), b[0]
            if step:
                reduced = (errors[1, :7] - errors[0, :7]) / (errors[0, 7] - errors[1, 7])
    return out
