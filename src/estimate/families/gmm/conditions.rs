//! The moment conditions of a stack, g(a) = G a, and their covariance S(a).

use super::FixedWeight;
use super::weight::{Evaluations, Weight};
use crate::estimate::{Convention, EquationGroup, Estimate, Failure};
use crate::numeric::newton::{Expansion, Objective};
use crate::numeric::qr::least_squares;
use crate::numeric::{Cholesky, Matrix, dot};

pub struct Conditions<'s, 'a> {
    pub stack: &'s EquationGroup<'a>,
    /// G.
    pub jacobian: Matrix,
    pub(super) weight: Weight<'a>,
}

/// The root C of a weight matrix W = C'C.
enum Root {
    Matrix(Matrix),
    /// W is the inverse of this.
    InverseOf(Cholesky),
}

/// The minimum of g'Wg for one weight.
pub struct GmmStep {
    pub point: Matrix,
    pub criterion: f64,
    /// The factor of G'WG over the free coordinates.
    normal: Cholesky,
    root: Root,
}

impl Root {
    fn times(&self, matrix: &Matrix) -> Matrix {
        match self {
            Self::Matrix(root) => root * matrix,
            Self::InverseOf(factor) => factor.whiten(matrix.clone()),
        }
    }

    /// W times the matrix.
    fn weigh(&self, matrix: &Matrix) -> Matrix {
        match self {
            Self::Matrix(root) => root.t() * (root * matrix),
            Self::InverseOf(factor) => factor.solve(matrix.clone()),
        }
    }
}

impl<'s, 'a> Conditions<'s, 'a> {
    pub fn new(
        stack: &'s EquationGroup<'a>,
        convention: Convention,
        centred: bool,
        evaluations: Evaluations,
    ) -> Result<Self, Failure> {
        let mut jacobian = Matrix::zeros(stack.moment_count(), stack.width());
        for part in &stack.instrumented()?.members {
            for (r, a) in part.coordinates() {
                let own = &mut jacobian.col_mut(a)[part.moment_range()];
                match r.checked_sub(part.equation.included) {
                    None => own[r] = 1.0,
                    Some(v) => own[part.equation.included..].copy_from_slice(part.equation.relevance.col(v)),
                }
            }
        }
        if stack.moment_count() < stack.freedom() {
            return Err(Failure::NotIdentified);
        }
        Ok(Self { stack, jacobian, weight: Weight::new(stack, convention, centred, evaluations)? })
    }

    /// The number of over-identifying restrictions.
    pub fn overidentification(&self) -> usize {
        self.stack.moment_count() - self.stack.freedom()
    }

    /// The factor of S at a point.
    pub(super) fn factor(&self, point: &[f64]) -> Result<Cholesky, Failure> {
        self.weight.factor(&self.weight.at(self.stack, point))
    }

    fn step(&self, root: Root) -> Result<GmmStep, Failure> {
        let solved = least_squares(self.stack.restrict(root.times(&self.jacobian))).ok_or(Failure::NotIdentified)?;
        Ok(GmmStep {
            point: self.stack.point(&solved.solution),
            criterion: solved.minimum,
            normal: solved.normal,
            root,
        })
    }

    pub fn fixed_step(&self, weight: &FixedWeight) -> Result<GmmStep, Failure> {
        let stack = self.stack;
        let root = match weight {
            FixedWeight::Identity if self.overidentification() > 0 => self.original_moments(),
            FixedWeight::Given(root) if self.overidentification() > 0 => root * self.original_moments(),
            _ => {
                let mut root = Matrix::zeros(stack.moment_count(), stack.moment_count());
                for (place, part) in stack.members.iter().enumerate() {
                    part.moment_range().for_each(|i| root[(i, i)] = stack.unit_weight(place));
                }
                root
            }
        };
        self.step(Root::Matrix(root))
    }

    /// The matrix that takes the moments to those of the instruments as the file lists them.
    fn original_moments(&self) -> Matrix {
        let stack = self.stack;
        let listed = stack.members.iter().map(|part| part.equation.stated.instruments.len()).sum();
        let mut original = Matrix::zeros(listed, stack.moment_count());
        let instruments = (0..)
            .zip(&stack.members)
            .flat_map(|(j, part)| part.equation.stated.instruments.iter().map(move |z| (j, part, *z)));
        for (row, (place, part, column)) in instruments.enumerate() {
            for (i, moment) in part.moment_range().enumerate() {
                let coordinate = dot(part.equation.compressed().instrument(i), stack.factored.factor.col(column));
                original[(row, moment)] = stack.unit_weight(place) * coordinate;
            }
        }
        original
    }

    /// The step whose weight is the inverse of S at `point`.
    pub fn efficient_step(&self, point: &[f64]) -> Result<GmmStep, Failure> {
        self.step(Root::InverseOf(self.factor(point)?))
    }

    /// Two-step GMM from 2SLS.
    pub fn two_step(&self) -> Result<GmmStep, Failure> {
        self.efficient_step(&self.fixed_step(&FixedWeight::TwoStage)?.point)
    }

    /// (G'WG)^-1.
    pub fn efficient_covariance(&self, step: &GmmStep) -> Matrix {
        self.stack.spread(step.normal.inverse())
    }

    /// (G'WG)^-1 G'W: how the regressor coordinates answer to the moments, up to sign.
    pub fn influence(&self, step: &GmmStep) -> Matrix {
        let weighed = step.root.weigh(&self.jacobian.block(0..self.jacobian.rows(), 0..self.stack.regressors));
        self.efficient_covariance(step) * weighed.transpose()
    }

    /// The covariance of a step whose weight need not be efficient.
    pub fn sandwich_covariance(&self, step: &GmmStep) -> Matrix {
        self.influence(step).sandwich(&self.weight.at(self.stack, &step.point))
    }

    pub fn sandwich(&self, step: &GmmStep) -> Result<Estimate, Failure> {
        self.stack.estimate(&step.point, &self.sandwich_covariance(step))
    }

    /// The estimate at any point, with the efficient covariance there.
    pub fn estimate_at(&self, point: Matrix) -> Result<Estimate, Failure> {
        let point = self.stack.normalised(point);
        self.stack.estimate_if_known(&point, self.efficient_step(&point).map(|step| self.efficient_covariance(&step)))
    }

    /// The derivative of S by each coordinate at `point`, times the weighted moments of `step`.
    pub fn weight_changes(&self, point: &[f64], step: &GmmStep) -> Matrix {
        self.weight.derivatives(self.stack, point, &step.root.weigh(&(&self.jacobian * &step.point))).0
    }

    /// The continuously updated criterion g'S^-1 g, with its derivatives by every coordinate.
    pub fn criterion(&self, point: &Matrix) -> Option<Expansion> {
        let (factor, moments) = (self.factor(point).ok()?, &self.jacobian * point);
        let multipliers = factor.solve(moments.clone());
        let (changes, curvature) = self.weight.derivatives(self.stack, point, &multipliers);
        Some(Expansion {
            value: dot(&moments, &multipliers),
            gradient: 2.0 * (self.jacobian.t() * &multipliers - curvature.t() * point),
            hessian: 2.0 * (factor.whiten(&self.jacobian - &changes).gram() - &curvature),
        })
    }
}

impl Objective for Conditions<'_, '_> {
    fn value(&self, point: &Matrix) -> Option<f64> {
        Some(self.factor(point).ok()?.quadratic(&(&self.jacobian * point)))
    }

    fn expand(&self, point: &Matrix) -> Option<Expansion> {
        Some(self.stack.confine(point, self.criterion(point)?))
    }

    fn moved(&self, point: &Matrix, length: f64, step: &Matrix) -> Matrix {
        self.stack.moved(point, length, step)
    }
}
