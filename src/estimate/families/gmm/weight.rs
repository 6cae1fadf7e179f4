//! The covariance S(a) of the moments, which is quadratic in the point a.
//!
//! With few regressors, the matrices T_rs of S(a) = sum a_r a_s T_rs cost one pass over the data
//! and make every later evaluation independent of n. With many, a pass for each is cheaper.

use smallvec::SmallVec;

use crate::estimate::Regressors;
use crate::estimate::covariance::Scale;
use crate::estimate::kernel::Kernel;
pub use crate::estimate::quadratic::QuadraticCovariance as Quadratic;
use crate::estimate::{Convention, EquationGroup, Failure};
use crate::numeric::kernels::{self, combine, triangle, update};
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
        for part in &stack.members {
            scales.push(convention.scale(sample, part.equation.regressors(), |r| part.equation.rows().fitted(r))?);
        }
        let terms = triangle(stack.width());
        let pays = terms <= evaluations.passes() && terms <= sample.n && stack.moment_count() > stack.freedom();
        let form = if stack.size() == 1 && pays {
            let equation = stack.only();
            let make = || Quadratic::new(equation.rows(), convention, &kernel, &scales[0]);
            let shared = equation.prepared.moment_covariance.get_or_init(make);
            Representation::Quadratic(if shared.convention == convention && shared.centred == centred {
                shared.clone()
            } else {
                make()
            })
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
        let mut residuals = Matrix::scratch(stack.factored.sample.n, stack.size());
        for (j, part) in stack.members.iter().enumerate() {
            residuals
                .col_mut(j)
                .copy_from_slice(&self.scales[j].apply(part.equation.rows().residuals(&part.own(point))));
        }
        residuals
    }

    /// S at a point.
    pub fn at(&self, stack: &EquationGroup, point: &[f64]) -> Matrix {
        match &self.form {
            Representation::Classical { variables, instruments } => {
                let errors = stack.residual_products(variables, point);
                let entry =
                    |i, j| errors[(stack.moment_owner(i).member, stack.moment_owner(j).member)] * instruments[(i, j)];
                Matrix::from_fn(instruments.rows(), instruments.cols(), entry)
            }
            Representation::Quadratic(quadratic) => quadratic.at(point),
            Representation::Rows => {
                let residuals = self.residuals(stack, point);
                self.kernel.meat(stack.moment_count(), |moment| {
                    let crate::estimate::group::Owner { member: place, index: i } = stack.moment_owner(moment);
                    (stack.members[place].equation.rows().instrument(i), residuals.col(place))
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
            Representation::Quadratic(quadratic) => {
                let found = quadratic.derivatives(point, multipliers);
                (found.changes, found.curvature)
            }
            Representation::Rows => self.row_derivatives(stack, point, multipliers),
        }
    }

    /// For multipliers m: in column a, the covariance of G's column a with the moments, times m.
    pub fn cross_covariance(&self, stack: &EquationGroup, point: &[f64], multipliers: &[f64]) -> Matrix {
        let mut products = Matrix::zeros(stack.moment_count(), stack.width());
        if let Representation::Classical { variables, instruments } = &self.form {
            let with_errors = variables * stack.by_equation(point);
            let through_errors = instruments * by_equation(stack, multipliers) * with_errors.t();
            for part in &stack.members {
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
        for (place, part) in stack.members.iter().enumerate() {
            let mut index = Matrix::scratch(residuals.rows(), 1);
            combine(&mut index, part.equation.instruments(), |i| {
                (multipliers[part.first_moment + i], part.equation.rows().instrument(i))
            });
            update(&mut index, residuals.col(place), |index, residual| index * residual);
            combined += &index;
        }
        let smoothed = self.kernel.apply(combined);
        for (part, scale) in stack.members.iter().zip(&self.scales) {
            for (r, a) in part.coordinates() {
                let mut weights = scale.apply(smoothed.clone());
                update(&mut weights, part.equation.rows().variable(r), |weight, value| weight * value);
                for (i, moment) in part.moment_range().enumerate() {
                    products[(moment, a)] = dot(part.equation.rows().instrument(i), &weights);
                }
            }
        }
        products
    }

    /// With S = F'KF, the scores' combination Fm is linear in the point: its slopes are `slopes`.
    fn row_derivatives(&self, stack: &EquationGroup, point: &[f64], multipliers: &[f64]) -> (Matrix, Matrix) {
        let (n, width) = (stack.factored.sample.n, stack.width());
        let (mut slopes, mut smoothed) = (Matrix::scratch(n, width), Matrix::scratch(n, width));
        for (part, scale) in stack.members.iter().zip(&self.scales) {
            let (rows, mut index) = (part.equation.rows(), Matrix::scratch(n, 1));
            combine(&mut index, part.equation.instruments(), |i| {
                (multipliers[part.first_moment + i], rows.instrument(i))
            });
            let index = scale.apply(index);
            for (r, a) in part.coordinates() {
                kernels::multiply(slopes.col_mut(a), rows.variable(r), &index);
                smoothed.col_mut(a).copy_from_slice(&self.kernel.apply(Matrix::from_slice(slopes.col(a))));
            }
        }
        let (whole, residuals) = (&smoothed * Matrix::from_slice(point), self.residuals(stack, point));
        let (mut changes, mut factor) = (Matrix::scratch(stack.moment_count(), width), Matrix::scratch(n, 1));
        for (place, (part, scale)) in stack.members.iter().zip(&self.scales).enumerate() {
            let (rows, whole) = (part.equation.rows(), scale.apply(whole.clone()));
            for a in 0..width {
                kernels::multiply(&mut factor, residuals.col(place), smoothed.col(a));
                if let crate::estimate::group::Owner { member: owner, index: r } = stack.owner(a)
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
        let factor =
            |j: usize| convention.inflation(&stack.factored.sample, stack.members[j].equation.regressors()) / stack.n();
        let factors = Matrix::from_fn(stack.size(), stack.size(), |i, j| (factor(i) * factor(j)).sqrt());
        let instruments = kernels::gram(stack.moment_count(), |moment| {
            let crate::estimate::group::Owner { member: place, index: i } = stack.moment_owner(moment);
            stack.members[place].equation.compressed().instrument(i)
        });
        Self::Classical {
            variables: stack.weighted(&stack.cross_products(Regressors::Observed), &factors),
            instruments,
        }
    }
}

/// The matrix with each equation's own multipliers in a column.
fn by_equation(stack: &EquationGroup, multipliers: &[f64]) -> Matrix {
    Matrix::from_fn(multipliers.len(), stack.size(), |moment, j| {
        if stack.moment_owner(moment).member == j { multipliers[moment] } else { 0.0 }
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
        let (row_owner, owner) = (stack.moment_owner(moment).member, stack.owner(a).member);
        with_errors[(a, row_owner)] * spread[(moment, owner)]
            + if row_owner == owner { through_all[(moment, a)] } else { 0.0 }
    });
    (changes, stack.weighted(variables, &(split.t() * &spread)))
}
