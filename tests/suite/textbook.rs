//! A small sample as dense matrices, for transcribing definitions with n by n projections.

use faer::Mat;
use faer::linalg::solvers::DenseSolveCore;

use crate::common::{Sandbox, Table};

pub type M = Mat<f64>;

pub const N: usize = 90;

const DESIGN: &str = "parameters.n = 90
exogenous = { z = { count = 5, mean = 1 }, w = { distribution = 'chi_squared', df = 4 }, g = { \
                      distribution = 'groups', groups = 30 } }
equations.a = { formula = 'y ~ x + w', coefficients = { const = 3, x = 1, w = 0.5 }, variance = \
                      '0.3 + 0.4 * z1^2' }
equations.b = { formula = 'x ~ z + w', coefficients = { const = -2, z = '0.15 * j', w = 0.2 } }
equations.c = { formula = 'v ~ z', coefficients = { z = '0.8 - 0.25 * j' } }
errors.correlation = 0.5";

/// The equation that most tests estimate. Its regressors are in the order of [`Data::x`].
pub const EQUATION: &str = "equations.a.formula = 'y ~ w + x | w + z1 + z2 + z3 + z4 + z5'";

pub struct Data {
    pub sandbox: Sandbox,
    pub table: Table,
    pub y: M,
    /// All regressors, with the endogenous one last; the exogenous ones; all instruments.
    pub x: M,
    pub w: M,
    pub z: M,
}

impl Data {
    pub fn new() -> Self {
        let sandbox = Sandbox::with(DESIGN);
        sandbox.ok("draw --out data.csv");
        let table = sandbox.table("data.csv");
        let [y, x, w, z] =
            ["y", "1 w x", "1 w", "1 w z1 z2 z3 z4 z5"].map(|names| columns(&table, names));
        Self {
            sandbox,
            table,
            y,
            x,
            w,
            z,
        }
    }

    pub fn columns(&self, names: &str) -> M {
        columns(&self.table, names)
    }

    pub fn fit(&self, model: &str) -> (Table, Table) {
        self.sandbox.fit(model, "data.csv")
    }
}

fn columns(table: &Table, names: &str) -> M {
    let names: Vec<&str> = names.split(' ').collect();
    Mat::from_fn(N, names.len(), |i, j| {
        if names[j] == "1" {
            1.0
        } else {
            table.0[i].number(names[j])
        }
    })
}

pub fn inverse(matrix: impl std::borrow::Borrow<M>) -> M {
    matrix.borrow().partial_piv_lu().inverse()
}

pub fn t(matrix: &M) -> M {
    matrix.transpose().to_owned()
}

pub fn identity(size: usize) -> M {
    Mat::identity(size, size)
}

pub fn projection(matrix: &M) -> M {
    matrix * inverse(t(matrix) * matrix) * t(matrix)
}

pub fn annihilator(matrix: &M) -> M {
    identity(matrix.nrows()) - projection(matrix)
}

pub fn diagonal(size: usize, entry: impl Fn(usize) -> f64) -> M {
    Mat::from_fn(size, size, |i, j| if i == j { entry(i) } else { 0.0 })
}

/// The matrix with the squared residuals on its diagonal.
pub fn squares(residuals: &M) -> M {
    diagonal(residuals.nrows(), |i| residuals[(i, 0)].powi(2))
}

pub fn beside(left: &M, right: &M) -> M {
    Mat::from_fn(left.nrows(), left.ncols() + right.ncols(), |i, j| {
        if j < left.ncols() {
            left[(i, j)]
        } else {
            right[(i, j - left.ncols())]
        }
    })
}

pub fn block_diagonal(first: &M, second: &M) -> M {
    let rows = first.nrows();
    let cols = first.ncols();
    Mat::from_fn(
        rows + second.nrows(),
        cols + second.ncols(),
        |i, j| match (i < rows, j < cols) {
            (true, true) => first[(i, j)],
            (false, false) => second[(i - rows, j - cols)],
            _ => 0.0,
        },
    )
}

pub fn scalar(matrix: M) -> f64 {
    assert_eq!((matrix.nrows(), matrix.ncols()), (1, 1));
    matrix[(0, 0)]
}

/// x' A x.
pub fn form(x: &M, inner: &M) -> f64 {
    scalar(t(x) * inner * x)
}

/// The smallest root of det(A - r B).
pub fn smallest_root(a: &M, b: &M) -> f64 {
    (inverse(b) * a)
        .eigenvalues()
        .unwrap()
        .iter()
        .map(|root| root.re)
        .fold(f64::INFINITY, f64::min)
}

pub fn entries(vector: &M) -> Vec<f64> {
    (0..vector.nrows()).map(|i| vector[(i, 0)]).collect()
}
