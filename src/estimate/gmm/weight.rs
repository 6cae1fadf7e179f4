//! The covariance S(a) of the moments, which is quadratic in the point a.
//!
//! With few regressors, the matrices T_rs of S(a) = sum a_r a_s T_rs cost one pass over the data
//! and make every later evaluation independent of n. With many, a pass for each is cheaper.

use smallvec::SmallVec;

use crate::estimate::covariance::{Kernel, Scale};
use crate::estimate::equation::Regressors;
use crate::estimate::{Convention, EquationGroup, EquationSample, Failure};
use crate::numeric::kernels::{self, BLOCK_ROWS, combine, pairs, triangle, update};
use crate::numeric::{Cholesky, Matrix, dot};

/// How often an estimator will evaluate S. The choice of representation rests on this and on the
/// model alone, so that no estimator's rounding depends on which others run.
#[derive(Clone, Copy)]
pub enum Evaluations {
    Once,
    Iteration,
    Search,
}

impl Evaluations {
    /// The number of matrices T_rs that costs as much as the passes over the data would.
    fn passes(self) -> usize {
        match self {
            Self::Once => 0,
            Self::Iteration => 15,
            Self::Search => 150,
        }
    }
}

/// The matrices T_rs of one equation.
#[derive(Clone)]
pub struct Quadratic {
    /// The symmetric T_rs, one in each column, in the order of [`pairs`].
    pub(super) terms: Matrix,
    pub(super) size: usize,
    /// The convention and the centring that they were made with.
    key: (Convention, bool),
}

impl Quadratic {
    fn new(equation: EquationSample, key: (Convention, bool), kernel: &Kernel, scale: &Scale) -> Self {
        let (rows, size, width) = (equation.rows(), equation.instruments(), equation.regressors() + 1);
        let mut variables = Matrix::scratch(rows.len(), width);
        (0..width)
            .for_each(|r| variables.col_mut(r).copy_from_slice(&scale.apply(Matrix::from_slice(rows.variable(r)))));
        let mut terms = Matrix::zeros(size * size, triangle(width));
        if kernel.is_identity() {
            for start in (0..rows.len()).step_by(BLOCK_ROWS) {
                let range = start..rows.len().min(start + BLOCK_ROWS);
                let mut weights = Matrix::scratch(range.len(), triangle(width));
                for (pair, (r, s)) in pairs(width).enumerate() {
                    kernels::multiply(weights.col_mut(pair), &variables.col(r)[start..], &variables.col(s)[start..]);
                }
                let packed = kernels::weighted_grams(size, |i| &rows.instrument(i)[range.clone()], &weights);
                for pair in 0..triangle(width) {
                    let (term, packed) = (terms.col_mut(pair), packed.col(pair));
                    for i in 0..size {
                        for (j, value) in packed[triangle(i)..][..=i].iter().enumerate() {
                            term[i + j * size] += value;
                            term[j + i * size] = term[i + j * size];
                        }
                    }
                }
            }
        } else {
            let joint = kernel.meat(size * width, |k| (rows.instrument(k % size), variables.col(k / size)));
            for (pair, (r, s)) in pairs(width).enumerate() {
                let entry = |i: usize, j: usize| joint[(r * size + i, s * size + j)];
                terms
                    .col_mut(pair)
                    .copy_from_slice(&Matrix::from_fn(size, size, |i, j| f64::midpoint(entry(i, j), entry(j, i))));
            }
        }
        Self { terms, size, key }
    }

    fn at(&self, point: &[f64]) -> Matrix {
        let mut factors = Matrix::scratch(self.terms.cols(), 1);
        for (factor, (r, s)) in factors.iter_mut().zip(pairs(point.len())) {
            *factor = if r == s { 1.0 } else { 2.0 } * point[r] * point[s];
        }
        let mut covariance = Matrix::scratch(self.size, self.size);
        combine(&mut covariance, factors.len(), |pair| (factors[pair], self.terms.col(pair)));
        covariance
    }

    fn derivatives(&self, point: &[f64], multipliers: &[f64]) -> (Matrix, Matrix) {
        let (size, width) = (self.size, point.len());
        let (mut changes, mut curvature) = (Matrix::zeros(size, width), Matrix::scratch(width, width));
        let mut product = Matrix::scratch(size, 1);
        for (pair, (r, s)) in pairs(width).enumerate() {
            let term = self.terms.col(pair);
            combine(&mut product, size, |j| (multipliers[j], &term[j * size..][..size]));
            curvature[(r, s)] = dot(&product, multipliers);
            curvature[(s, r)] = curvature[(r, s)];
            for (own, other) in [(r, s), (s, r)].into_iter().take(if r == s { 1 } else { 2 }) {
                changes
                    .col_mut(own)
                    .iter_mut()
                    .zip(&*product)
                    .for_each(|(sum, value)| *sum += 2.0 * point[other] * value);
            }
        }
        (changes, curvature)
    }
}

/// S as a function of the point, in whichever form is cheapest.
pub struct Weight<'a> {
    form: Representation,
    kernel: Kernel<'a>,
    /// Each equation's correction of its residuals.
    scales: SmallVec<[Scale; 8]>,
}

enum Representation {
    /// Block (i, j) of S is the covariance of errors i and j times Q_i'Q_j. These are the
    /// variables' covariances and the instruments' cross-products.
    Classical {
        variables: Matrix,
        instruments: Matrix,
    },
    Quadratic(Quadratic),
    Rows,
}

impl<'a> Weight<'a> {
    pub fn new(
        stack: &EquationGroup<'a>,
        convention: Convention,
        centred: bool,
        evaluations: Evaluations,
    ) -> Result<Self, Failure> {
        let sample = &stack.factored.sample;
        let mut kernel = convention.kernel(sample)?;
        kernel.centred = centred;
        let mut scales = SmallVec::<[Scale; 8]>::new();
        if convention.is_classical() {
            return Ok(Self { form: Representation::classical(stack, convention), kernel, scales });
        }
        for part in &stack.parts {
            scales.push(convention.scale(sample, part.regressors(), |r| part.rows().fitted(r))?);
        }
        let terms = triangle(stack.width());
        let pays = terms <= evaluations.passes() && terms <= sample.n && stack.moment_count() > stack.freedom();
        let form = if stack.parts.len() == 1 && pays {
            let (equation, key) = (stack.only(), (convention, centred));
            let make = || Quadratic::new(equation, key, &kernel, &scales[0]);
            let shared = equation.quadratic.get_or_init(make);
            Representation::Quadratic(if shared.key == key { shared.clone() } else { make() })
        } else {
            Representation::Rows
        };
        Ok(Self { form, kernel, scales })
    }

    pub fn quadratic(&self) -> Option<&Quadratic> {
        if let Representation::Quadratic(quadratic) = &self.form { Some(quadratic) } else { None }
    }

    pub fn factor(&self, covariance: &Matrix) -> Result<Cholesky, Failure> {
        self.kernel.factor(covariance)
    }

    fn residuals(&self, stack: &EquationGroup, point: &[f64]) -> Matrix {
        let mut residuals = Matrix::scratch(stack.factored.sample.n, stack.parts.len());
        for (j, part) in stack.parts.iter().enumerate() {
            residuals.col_mut(j).copy_from_slice(&self.scales[j].apply(part.rows().residuals(&part.own(point))));
        }
        residuals
    }

    /// S at a point.
    pub fn at(&self, stack: &EquationGroup, point: &[f64]) -> Matrix {
        match &self.form {
            Representation::Classical { variables, instruments } => {
                let errors = stack.residual_products(variables, point);
                let entry = |i, j| errors[(stack.moment_owner(i).0, stack.moment_owner(j).0)] * instruments[(i, j)];
                Matrix::from_fn(instruments.rows(), instruments.cols(), entry)
            }
            Representation::Quadratic(quadratic) => quadratic.at(point),
            Representation::Rows => {
                let residuals = self.residuals(stack, point);
                self.kernel.meat(stack.moment_count(), |moment| {
                    let (place, i) = stack.moment_owner(moment);
                    (stack.parts[place].rows().instrument(i), residuals.col(place))
                })
            }
        }
    }

    /// For multipliers m: the derivative of S m by each coordinate, and half the Hessian of m'Sm.
    pub fn derivatives(&self, stack: &EquationGroup, point: &[f64], multipliers: &[f64]) -> (Matrix, Matrix) {
        match &self.form {
            Representation::Classical { variables, instruments } => {
                classical_derivatives(stack, variables, instruments, point, multipliers)
            }
            Representation::Quadratic(quadratic) => quadratic.derivatives(point, multipliers),
            Representation::Rows => self.row_derivatives(stack, point, multipliers),
        }
    }

    /// For multipliers m: in column a, the covariance of G's column a with the moments, times m.
    pub fn cross_covariance(&self, stack: &EquationGroup, point: &[f64], multipliers: &[f64]) -> Matrix {
        let mut products = Matrix::zeros(stack.moment_count(), stack.width());
        if let Representation::Classical { variables, instruments } = &self.form {
            let with_errors = variables * stack.by_equation(point);
            let through_errors = instruments * by_equation(stack, multipliers) * with_errors.t();
            for part in &stack.parts {
                for (_, a) in part.coordinates() {
                    products.col_mut(a)[part.moment_range()]
                        .copy_from_slice(&through_errors.col(a)[part.moment_range()]);
                }
            }
            return products;
        }

        // Each row's scores times m, summed over the rows that it is correlated with.
        let residuals = self.residuals(stack, point);
        let mut combined = Matrix::zeros(residuals.rows(), 1);
        for (place, part) in stack.parts.iter().enumerate() {
            let mut index = Matrix::scratch(residuals.rows(), 1);
            combine(&mut index, part.instruments(), |i| {
                (multipliers[part.first_moment + i], part.rows().instrument(i))
            });
            update(&mut index, residuals.col(place), |index, residual| index * residual);
            combined += &index;
        }
        let smoothed = self.kernel.apply(combined);
        for (part, scale) in stack.parts.iter().zip(&self.scales) {
            for (r, a) in part.coordinates() {
                let mut weights = scale.apply(smoothed.clone());
                update(&mut weights, part.rows().variable(r), |weight, value| weight * value);
                for (i, moment) in part.moment_range().enumerate() {
                    products[(moment, a)] = dot(part.rows().instrument(i), &weights);
                }
            }
        }
        products
    }

    /// With S = F'KF, the scores' combination Fm is linear in the point: its slopes are `slopes`.
    fn row_derivatives(&self, stack: &EquationGroup, point: &[f64], multipliers: &[f64]) -> (Matrix, Matrix) {
        let (n, width) = (stack.factored.sample.n, stack.width());
        let (mut slopes, mut smoothed) = (Matrix::scratch(n, width), Matrix::scratch(n, width));
        for (part, scale) in stack.parts.iter().zip(&self.scales) {
            let (rows, mut index) = (part.rows(), Matrix::scratch(n, 1));
            combine(&mut index, part.instruments(), |i| (multipliers[part.first_moment + i], rows.instrument(i)));
            let index = scale.apply(index);
            for (r, a) in part.coordinates() {
                kernels::multiply(slopes.col_mut(a), rows.variable(r), &index);
                smoothed.col_mut(a).copy_from_slice(&self.kernel.apply(Matrix::from_slice(slopes.col(a))));
            }
        }
        let (whole, residuals) = (&smoothed * Matrix::from_slice(point), self.residuals(stack, point));
        let (mut changes, mut factor) = (Matrix::scratch(stack.moment_count(), width), Matrix::scratch(n, 1));
        for (place, (part, scale)) in stack.parts.iter().zip(&self.scales).enumerate() {
            let (rows, whole) = (part.rows(), scale.apply(whole.clone()));
            for a in 0..width {
                kernels::multiply(&mut factor, residuals.col(place), smoothed.col(a));
                if let (owner, r) = stack.owner(a)
                    && owner == place
                {
                    let mut own = whole.clone();
                    update(&mut own, rows.variable(r), |x, y| x * y);
                    factor += &own;
                }
                part.moment_range()
                    .enumerate()
                    .for_each(|(i, moment)| changes[(moment, a)] = dot(rows.instrument(i), &factor));
            }
        }
        (changes, slopes.t() * &smoothed)
    }
}

impl Representation {
    fn classical(stack: &EquationGroup, convention: Convention) -> Self {
        let factor = |j: usize| convention.inflation(&stack.factored.sample, stack.parts[j].regressors()) / stack.n();
        let factors = Matrix::from_fn(stack.parts.len(), stack.parts.len(), |i, j| (factor(i) * factor(j)).sqrt());
        let instruments = kernels::gram(stack.moment_count(), |moment| {
            let (place, i) = stack.moment_owner(moment);
            stack.parts[place].compressed().instrument(i)
        });
        Self::Classical {
            variables: stack.weighted(&stack.cross_products(Regressors::Observed), &factors),
            instruments,
        }
    }
}

/// The matrix with each equation's own multipliers in a column.
fn by_equation(stack: &EquationGroup, multipliers: &[f64]) -> Matrix {
    Matrix::from_fn(multipliers.len(), stack.parts.len(), |moment, j| {
        if stack.moment_owner(moment).0 == j { multipliers[moment] } else { 0.0 }
    })
}

fn classical_derivatives(
    stack: &EquationGroup,
    variables: &Matrix,
    instruments: &Matrix,
    point: &[f64],
    multipliers: &[f64],
) -> (Matrix, Matrix) {
    let split = by_equation(stack, multipliers);
    let (spread, with_errors) = (instruments * &split, variables * stack.by_equation(point));
    let through_all = &spread * with_errors.t();
    let changes = Matrix::from_fn(multipliers.len(), stack.width(), |moment, a| {
        let (row_owner, owner) = (stack.moment_owner(moment).0, stack.owner(a).0);
        with_errors[(a, row_owner)] * spread[(moment, owner)]
            + if row_owner == owner { through_all[(moment, a)] } else { 0.0 }
    });
    (changes, stack.weighted(variables, &(split.t() * &spread)))
}
