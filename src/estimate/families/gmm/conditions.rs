//! The moment conditions of a group, g(a) = G a, and the minimum of g'Wg for a given weight.

use super::moment_covariance::{Evaluations, MomentCovariance};
use crate::estimate::quadratic::CovarianceDerivatives;
use crate::estimate::{Convention, EquationGroup, Estimate, Failure};
use crate::numeric::newton::{Expansion, Objective};
use crate::numeric::qr::least_squares;
use crate::numeric::{Cholesky, Matrix, dot};

pub struct Conditions<'g, 'a> {
    pub group: &'g EquationGroup<'a>,
    /// G.
    pub jacobian: Matrix,
    /// S.
    pub(super) covariance: MomentCovariance<'g, 'a>,
    convention: Convention,
    centred: bool,
}

/// A weight matrix that does not depend on the residuals.
#[derive(Clone)]
pub enum FixedWeight {
    /// (Z'Z)⁻¹.
    TwoStage,
    Identity,
    /// The upper triangular C with W = C'C.
    Given(Matrix),
}

/// The minimum of g'Wg for one weight.
pub struct GmmStep {
    pub point: Matrix,
    pub criterion: f64,
    /// The factor of G'WG over the free coordinates.
    normal: Cholesky,
    root: Root,
}

/// The root C of a weight matrix W = C'C.
enum Root {
    Matrix(Matrix),
    /// W is the inverse of this.
    InverseOf(Cholesky),
}

impl Root {
    /// C times the matrix.
    fn times(&self, matrix: &Matrix) -> Matrix {
        match self {
            Self::Matrix(root) => root * matrix,
            Self::InverseOf(factor) => factor.whiten(matrix.clone()),
        }
    }

    /// W times the matrix.
    fn weigh(&self, matrix: Matrix) -> Matrix {
        match self {
            Self::Matrix(root) => root.t() * (root * matrix),
            Self::InverseOf(factor) => factor.solve(matrix),
        }
    }
}

impl<'g, 'a> Conditions<'g, 'a> {
    pub fn new(
        group: &'g EquationGroup<'a>,
        convention: Convention,
        centred: bool,
        evaluations: Evaluations,
    ) -> Result<Self, Failure> {
        // An equation's block of G is [Q1 Q2]'[Q1 V] = [[I, 0], [0, Q2'V]].
        let mut jacobian = Matrix::zeros(group.moment_count(), group.width());
        for member in &group.instrumented()?.members {
            let included = member.equation.included;
            for (r, a) in member.coordinates() {
                let own = &mut jacobian.col_mut(a)[member.moment_range()];
                if r < included {
                    own[r] = 1.0;
                } else {
                    own[included..].copy_from_slice(member.equation.relevance.col(r - included));
                }
            }
        }
        if group.moment_count() < group.freedom() {
            return Err(Failure::NotIdentified);
        }
        let covariance = MomentCovariance::new(group, convention, centred, evaluations)?;
        Ok(Self {
            group,
            jacobian,
            covariance,
            convention,
            centred,
        })
    }

    /// The conditions of some of the equations, with the same kind of S, for a search.
    pub fn of_part<'p>(&self, part: &'p EquationGroup<'a>) -> Result<Conditions<'p, 'a>, Failure> {
        Conditions::new(part, self.convention, self.centred, Evaluations::Search)
    }

    /// The number of over-identifying restrictions.
    pub fn overidentification(&self) -> usize {
        self.group.moment_count() - self.group.freedom()
    }

    /// g'Wg = |C G a|², which is least squares.
    fn step(&self, root: Root) -> Result<GmmStep, Failure> {
        let whitened = self.group.restrict(root.times(&self.jacobian));
        let solved = least_squares(whitened).ok_or(Failure::NotIdentified)?;
        Ok(GmmStep {
            point: self.group.point(&solved.solution),
            criterion: solved.minimum,
            normal: solved.normal,
            root,
        })
    }

    /// Without over-identification the weight does not matter, and that of 2SLS is the best
    /// conditioned.
    pub fn fixed_step(&self, weight: &FixedWeight) -> Result<GmmStep, Failure> {
        let group = self.group;
        let root = match weight {
            FixedWeight::Identity if self.overidentification() > 0 => self.original_moments(),
            FixedWeight::Given(root) if self.overidentification() > 0 => {
                root * self.original_moments()
            }
            _ => Matrix::from_diagonal(group.moment_count(), |moment| {
                group.unit_weight(group.moment_owner(moment).member)
            }),
        };
        self.step(Root::Matrix(root))
    }

    /// The matrix that takes the moments to those of the instruments as the file lists them.
    fn original_moments(&self) -> Matrix {
        let group = self.group;
        let listed = group
            .members
            .iter()
            .map(|member| member.equation.stated.instruments.len())
            .sum();
        let mut original = Matrix::zeros(listed, group.moment_count());
        let mut row = 0;
        for (place, member) in group.members.iter().enumerate() {
            let basis = member.equation.compressed();
            for &column in &member.equation.stated.instruments {
                for (i, moment) in member.moment_range().enumerate() {
                    let coordinate = dot(basis.instrument(i), group.factored.factor.col(column));
                    original[(row, moment)] = group.unit_weight(place) * coordinate;
                }
                row += 1;
            }
        }
        original
    }

    /// The step whose weight is the inverse of S at `point`.
    pub fn efficient_step(&self, point: &[f64]) -> Result<GmmStep, Failure> {
        self.step(Root::InverseOf(self.covariance.factor(point)?))
    }

    /// Two-step GMM from 2SLS.
    pub fn two_step(&self) -> Result<GmmStep, Failure> {
        self.efficient_step(&self.fixed_step(&FixedWeight::TwoStage)?.point)
    }

    /// (G'WG)⁻¹.
    pub fn efficient_covariance(&self, step: &GmmStep) -> Matrix {
        self.group.spread(step.normal.inverse())
    }

    /// (G'WG)⁻¹ G'W: how the regressor coordinates answer to the moments, up to sign.
    pub fn influence(&self, step: &GmmStep) -> Matrix {
        let weighed = step
            .root
            .weigh(self.jacobian.columns(0..self.group.regressors));
        self.efficient_covariance(step) * weighed.transpose()
    }

    /// The covariance of a step whose weight need not be efficient.
    pub fn sandwich_covariance(&self, step: &GmmStep) -> Matrix {
        self.influence(step)
            .sandwich(&self.covariance.at(&step.point))
    }

    /// The estimate with a fixed weight, and its sandwich covariance.
    pub fn one_step_estimate(&self, weight: &FixedWeight) -> Result<Estimate, Failure> {
        let step = self.fixed_step(weight)?;
        self.group
            .estimate(&step.point, &self.sandwich_covariance(&step))
    }

    /// The estimate at any point, with the efficient covariance there.
    pub fn estimate_at(&self, point: Matrix) -> Result<Estimate, Failure> {
        let point = self.group.normalised(point);
        let covariance = self
            .efficient_step(&point)
            .map(|step| self.efficient_covariance(&step));
        self.group.estimate_if_known(&point, covariance)
    }

    /// The derivative of S by each coordinate at `point`, times the weighted moments of `step`.
    pub fn weight_changes(&self, point: &[f64], step: &GmmStep) -> Matrix {
        let multipliers = step.root.weigh(&self.jacobian * &step.point);
        self.covariance.derivatives(point, &multipliers).changes
    }

    /// The continuously updated criterion g'S⁻¹g, with its derivatives by every coordinate.
    ///
    /// With m = S⁻¹g, the changes C and the curvature B of S, the gradient is 2(G'm − Ba) and the
    /// Hessian 2[(G − C)'S⁻¹(G − C) − B].
    pub fn criterion(&self, point: &Matrix) -> Option<Expansion> {
        let factor = self.covariance.factor(point).ok()?;
        let moments = &self.jacobian * point;
        let multipliers = factor.solve(moments.clone());
        let CovarianceDerivatives { changes, curvature } =
            self.covariance.derivatives(point, &multipliers);
        Some(Expansion {
            value: dot(&moments, &multipliers),
            gradient: 2.0 * (self.jacobian.t() * &multipliers - curvature.t() * point),
            hessian: 2.0 * (factor.whiten(&self.jacobian - changes).gram() - curvature),
        })
    }
}

impl Objective for Conditions<'_, '_> {
    fn value(&self, point: &Matrix) -> Option<f64> {
        Some(
            self.covariance
                .factor(point)
                .ok()?
                .quadratic(&(&self.jacobian * point)),
        )
    }

    fn expand(&self, point: &Matrix) -> Option<Expansion> {
        Some(self.group.confine(point, self.criterion(point)?))
    }

    fn moved(&self, point: &Matrix, length: f64, step: &Matrix) -> Matrix {
        self.group.moved(point, length, step)
    }
}
