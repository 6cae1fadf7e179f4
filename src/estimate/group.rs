//! Equations that are estimated together, with the restrictions that tie them.
//!
//! A group's point holds every equation's regressor coordinates, equation after equation, and then
//! every equation's outcome coordinate. A group of one has that equation's own points. A point is
//! *normalised* if each outcome coordinate is 1. The *free* coordinates are what is left to choose
//! of a normalised point: the regressor coordinates, or fewer under restrictions.

use std::ops::Range;

use smallvec::SmallVec;

use super::equation::EquationSample;
use super::factored::FactoredSample;
use super::failure::Failure;
use crate::model::Restriction;
use crate::numeric::newton::Expansion;
use crate::numeric::qr::Split;
use crate::numeric::{Cholesky, Matrix, kernels};

/// The restrictions were found independent in the model, so in a sample's units only the last bit
/// of rounding makes them dependent.
const DEPENDENT_RESTRICTION: f64 = 1e-15;
/// Normal equations are singular if a pivot keeps less than this share of its diagonal entry. Weak
/// instruments rightly make them very ill-conditioned, so only rounding error is refused.
const SINGULAR_NORMAL_EQUATIONS: f64 = 1e-14;

/// An equation and its places in the group.
#[derive(Clone, Copy)]
pub struct Member<'a> {
    pub equation: EquationSample<'a>,
    /// Its first regressor coordinate, its outcome coordinate and its first moment.
    pub start: usize,
    pub outcome: usize,
    pub first_moment: usize,
}

impl Member<'_> {
    /// The group's coordinate for the equation's variable `r`.
    #[inline]
    pub fn coordinate(&self, r: usize) -> usize {
        if r < self.equation.regressors() {
            self.start + r
        } else {
            self.outcome
        }
    }

    /// Each variable r of the equation, with its coordinate.
    #[inline]
    pub fn coordinates(&self) -> impl Iterator<Item = (usize, usize)> + Clone + use<> {
        let Self { start, outcome, .. } = *self;
        let count = self.equation.regressors();
        (0..count + 1).map(move |r| (r, if r < count { start + r } else { outcome }))
    }

    pub fn moment_range(&self) -> Range<usize> {
        self.first_moment..self.first_moment + self.equation.instruments()
    }

    /// The equation's own point within the group's.
    pub fn own(&self, point: &[f64]) -> Matrix {
        Matrix::vector(self.equation.regressors() + 1, |r| {
            point[self.coordinate(r)]
        })
    }

    /// The equation's residuals, over the observations, at the group's point.
    pub fn residuals(&self, point: &[f64]) -> Matrix {
        self.equation.rows().residuals(&self.own(point))
    }

    /// Puts a point of the equation into the group's.
    #[inline]
    pub fn set_own(&self, point: &mut [f64], own: &[f64]) {
        for (r, a) in self.coordinates() {
            point[a] = own[r];
        }
    }
}

/// Whose a coordinate or a moment of the group is.
#[derive(Clone, Copy)]
pub struct Owner {
    /// The equation's place in the group.
    pub member: usize,
    /// Its variable or its instrument there.
    pub index: usize,
}

/// The normalised points that obey the cross-equation restrictions: `origin + directions * t`.
struct RestrictedSpace {
    origin: Matrix,
    directions: Matrix,
}

pub struct EquationGroup<'a> {
    pub factored: &'a FactoredSample<'a>,
    pub members: SmallVec<[Member<'a>; 8]>,
    /// The number of regressor coordinates.
    pub regressors: usize,
    space: Option<RestrictedSpace>,
    /// The places in the estimate of the only coefficients that need a variance; `None` for all.
    pub(super) wanted: Option<&'a [usize]>,
}

impl<'a> EquationGroup<'a> {
    #[inline]
    pub fn new(factored: &'a FactoredSample<'a>, equations: &[usize]) -> Result<Self, Failure> {
        let regressors = equations
            .iter()
            .map(|&j| factored.model.equations[j].layout.regressors())
            .sum();
        let mut group = Self {
            factored,
            members: SmallVec::new(),
            regressors,
            space: None,
            wanted: None,
        };
        let mut start = 0;
        let mut first_moment = 0;
        for (place, &index) in equations.iter().enumerate() {
            let equation = factored.equation(index)?;
            group.members.push(Member {
                equation,
                start,
                outcome: regressors + place,
                first_moment,
            });
            start += equation.regressors();
            first_moment += equation.instruments();
        }
        if equations.len() > 1 {
            let mut restrictions = SmallVec::<[&Restriction; 8]>::new();
            for restriction in &factored.model.cross_restrictions {
                if equations.iter().any(|&j| restriction.involves(j)) {
                    restrictions.push(restriction);
                }
            }
            if !restrictions.is_empty() {
                group.space = Some(group.restricted_space(&restrictions)?);
            }
        }
        Ok(group)
    }

    /// Solves R'c = gaps for the regressor coordinates c.
    fn restricted_space(&self, restrictions: &[&Restriction]) -> Result<RestrictedSpace, Failure> {
        let count = restrictions.len();
        let mut slopes = Matrix::zeros(self.width(), count);
        for (j, restriction) in restrictions.iter().enumerate() {
            for (coefficient, weight) in &restriction.weights {
                for member in self
                    .members
                    .iter()
                    .filter(|member| member.equation.index == coefficient.equation)
                {
                    let readout = &member.equation.coordinates().readout;
                    for (r, a) in member.coordinates() {
                        slopes[(a, j)] += weight * readout[(coefficient.term, r)];
                    }
                }
            }
        }
        let gaps = Matrix::vector(count, |j| {
            restrictions[j].value - slopes.col(j)[self.regressors..].iter().sum::<f64>()
        });
        let split = Split::new(
            &slopes.block(0..self.regressors, 0..count),
            DEPENDENT_RESTRICTION,
        );
        if split.rank < count {
            return Err(Failure::Singular);
        }
        let along = Cholesky::from_upper(&split.reduced.corner(count)).whiten(gaps);
        let nearest = split.rotation.block(0..count, 0..self.regressors).t() * along;
        let free = split.complement();

        let mut origin = Matrix::filled(self.width(), 1.0);
        origin.col_mut(0)[..self.regressors].copy_from_slice(&nearest);
        let mut directions = Matrix::zeros(self.width(), free.cols());
        for j in 0..free.cols() {
            directions.col_mut(j)[..self.regressors].copy_from_slice(free.col(j));
        }
        Ok(RestrictedSpace { origin, directions })
    }

    /// The first equation, for a method that takes one at a time.
    #[inline]
    pub fn only(&self) -> EquationSample<'a> {
        self.members[0].equation
    }

    /// The group, if every equation can be instrumented and has residuals.
    pub fn instrumented(&self) -> Result<&Self, Failure> {
        for member in &self.members {
            if member.equation.instrumented()?.coordinates().exact_fit {
                return Err(Failure::ExactFit);
            }
        }
        Ok(self)
    }

    pub fn n(&self) -> f64 {
        self.factored.sample.observations() as f64
    }

    /// The number of equations.
    #[inline]
    pub fn size(&self) -> usize {
        self.members.len()
    }

    /// The number of coordinates.
    #[inline]
    pub fn width(&self) -> usize {
        self.regressors + self.size()
    }

    pub fn moment_count(&self) -> usize {
        self.members
            .last()
            .map_or(0, |last| last.moment_range().end)
    }

    pub fn is_restricted(&self) -> bool {
        self.space.is_some()
    }

    /// The number of free coordinates.
    pub fn freedom(&self) -> usize {
        self.space
            .as_ref()
            .map_or(self.regressors, |space| space.directions.cols())
    }

    #[inline]
    pub fn owner(&self, coordinate: usize) -> Owner {
        if coordinate >= self.regressors {
            let member = coordinate - self.regressors;
            return Owner {
                member,
                index: self.members[member].equation.regressors(),
            };
        }
        let member = self
            .members
            .iter()
            .rposition(|member| member.start <= coordinate)
            .unwrap_or(0);
        Owner {
            member,
            index: coordinate - self.members[member].start,
        }
    }

    pub fn moment_owner(&self, moment: usize) -> Owner {
        let member = self
            .members
            .iter()
            .rposition(|member| member.first_moment <= moment)
            .unwrap_or(0);
        Owner {
            member,
            index: moment - self.members[member].first_moment,
        }
    }

    /// The place of the equation that each coordinate belongs to.
    pub fn owners(&self) -> SmallVec<[u8; 128]> {
        let mut owners = SmallVec::from_elem(0, self.width());
        for (place, member) in (0..).zip(&self.members) {
            owners[member.start..][..member.equation.regressors()].fill(place);
            owners[member.outcome] = place;
        }
        owners
    }

    /// The matrix that takes (free coordinates, 1) to a normalised point.
    pub fn embedding(&self) -> Matrix {
        let free = self.freedom();
        let Some(RestrictedSpace { origin, directions }) = &self.space else {
            return Matrix::from_fn(self.width(), free + 1, |a, j| f64::from(a.min(free) == j));
        };
        Matrix::from_columns(self.width(), free + 1, |j| {
            if j < free {
                directions.col(j)
            } else {
                origin.col(0)
            }
        })
    }

    /// `matrix` times the embedding.
    pub fn restrict(&self, matrix: Matrix) -> Matrix {
        if self.is_restricted() {
            return matrix * self.embedding();
        }
        if self.size() == 1 {
            return matrix;
        }
        let mut restricted = matrix.columns(0..self.regressors + 1);
        for member in &self.members[1..] {
            kernels::update(
                restricted.col_mut(self.regressors),
                matrix.col(member.outcome),
                |sum, value| sum + value,
            );
        }
        restricted
    }

    /// The normalised point with these free coordinates.
    pub fn point(&self, free: &Matrix) -> Matrix {
        match &self.space {
            None => Matrix::vector(self.width(), |a| free.get(a).copied().unwrap_or(1.0)),
            Some(space) => &space.directions * free + &space.origin,
        }
    }

    /// The covariance of the regressor coordinates, given that of the free ones.
    pub fn spread(&self, covariance: Matrix) -> Matrix {
        match &self.space {
            None => covariance,
            Some(space) => space
                .directions
                .sandwich(&covariance)
                .corner(self.regressors),
        }
    }

    /// The normalised point that minimises a'Ha.
    pub fn minimise_quadratic(&self, form: Matrix) -> Result<QuadraticMinimum, Failure> {
        let free = self.freedom();
        let mut reduced = self.restrict(form);
        if let Some(space) = &self.space {
            reduced = space.directions.t() * reduced;
        }
        let normal = Cholesky::with_tolerance(&reduced.corner(free), SINGULAR_NORMAL_EQUATIONS)
            .ok_or(Failure::NotIdentified)?;
        let solution = normal.solve(-reduced.block(0..free, free..free + 1));
        Ok(QuadraticMinimum {
            point: self.point(&solution),
            normal,
        })
    }

    /// Prepares a Newton step for an objective that ignores each equation's scale. Holding its
    /// largest coordinate, rather than its outcome's, lets an estimate pass through infinity.
    pub fn confine(&self, point: &[f64], mut expansion: Expansion) -> Expansion {
        if let Some(space) = &self.space {
            return expansion.along(&space.directions);
        }
        for member in &self.members {
            let mut largest = member.coordinate(0);
            for (_, a) in member.coordinates() {
                if point[a].abs() >= point[largest].abs() {
                    largest = a;
                }
            }
            expansion.hold(largest);
        }
        expansion
    }

    /// The point after a step in the coordinates of [`Self::confine`].
    pub fn moved(&self, point: &Matrix, length: f64, step: &Matrix) -> Matrix {
        match &self.space {
            None => length * step + point,
            Some(space) => length * (&space.directions * step) + point,
        }
    }

    /// The same residuals, scaled so that each outcome coordinate is 1.
    pub fn normalised(&self, mut point: Matrix) -> Matrix {
        for member in &self.members {
            let outcome = point[member.outcome];
            for (_, a) in member.coordinates() {
                point[a] /= outcome;
            }
        }
        point
    }
}

pub struct QuadraticMinimum {
    pub point: Matrix,
    /// The factor of H over the free coordinates.
    pub normal: Cholesky,
}
