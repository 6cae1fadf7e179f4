//! Equations that are estimated together, with the restrictions that tie them.
//!
//! A stack's point holds every equation's regressor coordinates, equation after equation, and
//! then every equation's outcome coordinate. A stack of one has that equation's own points.

use smallvec::SmallVec;

use super::equation::{Basis, Regressors};
use super::{Convention, EquationSample, Estimate, FactoredSample, Failure};
use crate::model::restriction::Restriction;
use crate::numeric::newton::Expansion;
use crate::numeric::qr::Split;
use crate::numeric::{Cholesky, Matrix, kernels};

/// An equation and its places in the stack. It dereferences to the equation.
#[derive(Clone, Copy)]
pub struct Member<'a> {
    pub equation: EquationSample<'a>,
    /// Its first regressor coordinate, its outcome coordinate and its first moment.
    pub start: usize,
    pub outcome: usize,
    pub first_moment: usize,
}

impl<'a> Member<'a> {
    /// The stack's coordinate for the equation's variable `r`.
    #[inline]
    pub fn coordinate(&self, r: usize) -> usize {
        if r < self.regressors() { self.start + r } else { self.outcome }
    }

    /// Each variable of the equation, with its coordinate.
    #[inline]
    pub fn coordinates(&self) -> impl Iterator<Item = (usize, usize)> + Clone + use<> {
        let Self { start, outcome, .. } = *self;
        let count = self.regressors();
        (0..count + 1).map(move |r| (r, if r < count { start + r } else { outcome }))
    }

    pub fn moment_range(&self) -> std::ops::Range<usize> {
        self.first_moment..self.first_moment + self.instruments()
    }

    /// The equation's own point within the stack's.
    pub fn own(&self, point: &[f64]) -> Matrix {
        Matrix::vector(self.regressors() + 1, |r| point[self.coordinate(r)])
    }
}

impl<'a> std::ops::Deref for Member<'a> {
    type Target = EquationSample<'a>;

    #[inline]
    fn deref(&self) -> &EquationSample<'a> {
        &self.equation
    }
}

/// The normalised points that obey the cross-equation restrictions: `origin + directions * t`.
struct RestrictedSpace {
    origin: Matrix,
    directions: Matrix,
}

pub struct EquationGroup<'a> {
    pub factored: &'a FactoredSample<'a>,
    pub parts: SmallVec<[Member<'a>; 8]>,
    /// The number of regressor coordinates.
    pub regressors: usize,
    chart: Option<RestrictedSpace>,
}

impl<'a> EquationGroup<'a> {
    pub fn new(factored: &'a FactoredSample<'a>, equations: &[usize]) -> Result<Self, Failure> {
        let regressors = equations.iter().map(|&j| factored.model.equations[j].layout.regressors()).sum();
        let mut stack = Self { factored, parts: SmallVec::new(), regressors, chart: None };
        let (mut start, mut first_moment) = (0, 0);
        for (place, &index) in equations.iter().enumerate() {
            let equation = factored.equation(index)?;
            stack.parts.push(Member { equation, start, outcome: regressors + place, first_moment });
            (start, first_moment) = (start + equation.regressors(), first_moment + equation.instruments());
        }
        if equations.len() > 1 {
            let concerns_these = |restriction: &&Restriction| equations.iter().any(|&j| restriction.involves(j));
            let restrictions: Vec<_> = factored.model.cross_restrictions.iter().filter(concerns_these).collect();
            if !restrictions.is_empty() {
                stack.chart = Some(stack.restricted_chart(&restrictions)?);
            }
        }
        Ok(stack)
    }

    fn restricted_chart(&self, restrictions: &[&Restriction]) -> Result<RestrictedSpace, Failure> {
        let mut slopes = Matrix::zeros(self.width(), restrictions.len());
        for (j, restriction) in restrictions.iter().enumerate() {
            for part in &self.parts {
                for (coefficient, weight) in restriction.weights.iter().filter(|w| w.0.equation == part.index) {
                    part.coordinates()
                        .for_each(|(r, a)| slopes[(a, j)] += weight * part.readout[(coefficient.term, r)]);
                }
            }
        }
        let gaps = Matrix::vector(restrictions.len(), |j| {
            restrictions[j].value - slopes.col(j)[self.regressors..].iter().sum::<f64>()
        });
        let split = Split::new(&slopes.block(0..self.regressors, 0..restrictions.len()), 1e-15);
        if split.rank < restrictions.len() {
            return Err(Failure::Singular);
        }
        let along = Cholesky::from_upper(&split.reduced.corner(split.rank)).whiten(gaps);
        let nearest = split.rotation.block(0..split.rank, 0..self.regressors).t() * &along;
        let free = split.complement();
        Ok(RestrictedSpace {
            origin: Matrix::vector(self.width(), |a| if a < self.regressors { nearest[a] } else { 1.0 }),
            directions: Matrix::from_fn(self.width(), free.cols(), |a, j| {
                if a < self.regressors { free[(a, j)] } else { 0.0 }
            }),
        })
    }

    /// The first equation, for a method that takes one at a time.
    pub fn only(&self) -> EquationSample<'a> {
        self.parts[0].equation
    }

    /// The stack, if every equation can be instrumented and has residuals.
    pub fn instrumented(&self) -> Result<&Self, Failure> {
        for part in &self.parts {
            if part.instrumented()?.exact_fit {
                return Err(Failure::ExactFit);
            }
        }
        Ok(self)
    }

    pub fn n(&self) -> f64 {
        self.factored.sample.n as f64
    }

    #[inline]
    pub fn width(&self) -> usize {
        self.regressors + self.parts.len()
    }

    pub fn moment_count(&self) -> usize {
        self.parts.last().map_or(0, |last| last.moment_range().end)
    }

    pub fn is_restricted(&self) -> bool {
        self.chart.is_some()
    }

    /// The number of coefficients that are free.
    pub fn freedom(&self) -> usize {
        self.chart.as_ref().map_or(self.regressors, |chart| chart.directions.cols())
    }

    /// The place of the equation that a coordinate belongs to, and its variable there.
    #[inline]
    pub fn owner(&self, coordinate: usize) -> (usize, usize) {
        if let Some(place) = coordinate.checked_sub(self.regressors) {
            return (place, self.parts[place].regressors());
        }
        let place = self.parts.iter().rposition(|part| part.start <= coordinate).unwrap_or(0);
        (place, coordinate - self.parts[place].start)
    }

    /// The place of the equation that a moment belongs to, and its instrument there.
    pub fn moment_owner(&self, moment: usize) -> (usize, usize) {
        let place = self.parts.iter().rposition(|part| part.first_moment <= moment).unwrap_or(0);
        (place, moment - self.parts[place].first_moment)
    }

    /// Every coordinate's variable, in one of each equation's bases.
    pub fn variables(&self, basis: fn(&EquationSample<'a>) -> &'a Basis) -> Matrix {
        let mut columns = Matrix::scratch(basis(&self.only()).len(), self.width());
        for part in &self.parts {
            part.coordinates().for_each(|(r, a)| columns.col_mut(a).copy_from_slice(basis(part).variable(r)));
        }
        columns
    }

    /// The cross-products of all coordinates' variables, or of their projections on the instruments.
    pub fn cross_products(&self, regressors: Regressors) -> Matrix {
        let make = || {
            let mut rows = Matrix::scratch(self.width(), self.factored.factor.rows());
            for part in &self.parts {
                for (r, a) in part.coordinates() {
                    let column = part.compressed().column(regressors, r);
                    rows.chunks_exact_mut(self.width()).zip(column).for_each(|(row, value)| row[a] = *value);
                }
            }
            &rows * rows.t()
        };
        let is_whole = self.parts.len() == self.factored.model.equations.len();
        if is_whole { self.factored.system_products[regressors as usize].get_or_init(make).clone() } else { make() }
    }

    /// The matrix with each equation's own point in a column, which takes the variables to the residuals.
    pub fn by_equation(&self, point: &[f64]) -> Matrix {
        let mut columns = Matrix::zeros(self.width(), self.parts.len());
        for (j, part) in self.parts.iter().enumerate() {
            let (column, own) = (columns.col_mut(j), part.start..part.start + part.regressors());
            column[own.clone()].copy_from_slice(&point[own]);
            column[part.outcome] = point[part.outcome];
        }
        columns
    }

    /// The place of the equation that each coordinate belongs to.
    pub fn owners(&self) -> SmallVec<[u8; 128]> {
        let mut owners = SmallVec::from_elem(0, self.width());
        for (place, part) in (0..).zip(&self.parts) {
            owners[part.start..][..part.regressors()].fill(place);
            owners[part.outcome] = place;
        }
        owners
    }

    /// U'U, given the cross-products of the variables.
    pub fn residual_products(&self, cross_products: &Matrix, point: &[f64]) -> Matrix {
        let points = self.by_equation(point);
        points.t() * (cross_products * &points)
    }

    /// The errors' covariance; a small-sample correction is the geometric mean of two equations'.
    pub fn error_covariance(&self, cross_products: &Matrix, point: &[f64], convention: Convention) -> Matrix {
        let products = self.residual_products(cross_products, point);
        let factor = |j: usize| convention.inflation(&self.factored.sample, self.parts[j].regressors()) / self.n();
        Matrix::from_fn(products.rows(), products.cols(), |i, j| products[(i, j)] * (factor(i) * factor(j)).sqrt())
    }

    /// Each entry of `cross_products` times the weight for its pair of equations.
    pub fn weighted(&self, cross_products: &Matrix, weights: &Matrix) -> Matrix {
        let by_row = self.by_equation(&Matrix::vector(self.width(), |_| 1.0)) * weights;
        let mut weighted = Matrix::scratch(self.width(), self.width());
        for (column, &owner) in weighted.chunks_exact_mut(self.width()).zip(&self.owners()) {
            column.copy_from_slice(by_row.col(owner.into()));
        }
        weighted.times_each(cross_products)
    }

    /// Weights that treat the equations' residuals alike in their own units. They matter only
    /// under cross-equation restrictions.
    pub fn unit_weight(&self, place: usize) -> f64 {
        let length = |part: &Member| part.factor[(part.regressors(), part.regressors())];
        if self.is_restricted() { length(&self.parts[place]) / length(&self.parts[0]) } else { 1.0 }
    }

    /// The matrix that takes (free coordinates, 1) to a normalised point.
    pub fn embedding(&self) -> Matrix {
        let free = self.freedom();
        Matrix::from_fn(self.width(), free + 1, |a, j| match &self.chart {
            None => f64::from(a.min(free) == j),
            Some(chart) if j < free => chart.directions[(a, j)],
            Some(chart) => chart.origin[a],
        })
    }

    /// `matrix` times the embedding.
    pub fn restrict(&self, matrix: Matrix) -> Matrix {
        if self.is_restricted() {
            return &matrix * self.embedding();
        }
        if self.parts.len() == 1 {
            return matrix;
        }
        let mut restricted = matrix.block(0..matrix.rows(), 0..self.regressors + 1);
        for part in &self.parts[1..] {
            kernels::update(restricted.col_mut(self.regressors), matrix.col(part.outcome), |sum, value| sum + value);
        }
        restricted
    }

    /// The normalised point with these free coordinates.
    pub fn point(&self, free: &Matrix) -> Matrix {
        match &self.chart {
            None => Matrix::vector(self.width(), |a| free.get(a).copied().unwrap_or(1.0)),
            Some(chart) => &chart.directions * free + &chart.origin,
        }
    }

    /// The covariance of the regressor coordinates, given that of the free ones.
    pub fn spread(&self, covariance: Matrix) -> Matrix {
        let Some(chart) = &self.chart else { return covariance };
        chart.directions.sandwich(&covariance).corner(self.regressors)
    }

    /// The normalised point that minimises a'Ha, and the factor of H over the free coordinates.
    pub fn minimise_quadratic(&self, form: Matrix) -> Result<(Matrix, Cholesky), Failure> {
        let (free, halved) = (self.freedom(), self.restrict(form));
        let reduced = match &self.chart {
            Some(chart) => chart.directions.t() * &halved,
            None => halved,
        };
        let factor = Cholesky::with_tolerance(&reduced.corner(free), 1e-14).ok_or(Failure::NotIdentified)?;
        Ok((self.point(&factor.solve(-Matrix::from_slice(&reduced.col(free)[..free]))), factor))
    }

    /// Prepares a Newton step for an objective that ignores each equation's scale. Holding its
    /// largest coordinate, rather than its outcome's, lets an estimate pass through infinity.
    pub fn confine(&self, point: &[f64], mut expansion: Expansion) -> Expansion {
        if let Some(chart) = &self.chart {
            return expansion.along(&chart.directions);
        }
        for part in &self.parts {
            let largest = part.coordinates().map(|c| c.1).max_by(|&a, &b| point[a].abs().total_cmp(&point[b].abs()));
            expansion.hold(largest.unwrap_or(part.outcome));
        }
        expansion
    }

    /// The point after a step in the coordinates of [`Self::confine`].
    pub fn moved(&self, point: &Matrix, length: f64, step: &Matrix) -> Matrix {
        match &self.chart {
            None => point + length * step,
            Some(chart) => point + length * (&chart.directions * step),
        }
    }

    /// The same residuals, scaled so that each outcome coordinate is 1.
    pub fn normalised(&self, mut point: Matrix) -> Matrix {
        for part in &self.parts {
            let outcome = point[part.outcome];
            part.coordinates().for_each(|(_, a)| point[a] /= outcome);
        }
        point
    }

    /// The coefficients at a normalised point, given the covariance of its regressor coordinates.
    pub fn estimate(&self, point: &Matrix, covariance: &Matrix) -> Result<Estimate, Failure> {
        self.read_out(point, |slopes| slopes.sandwich(covariance))
    }

    /// The same where the covariance may have failed, which costs the standard errors only.
    #[inline]
    pub fn estimate_if_known(&self, point: &Matrix, covariance: Result<Matrix, Failure>) -> Result<Estimate, Failure> {
        match covariance {
            Ok(covariance) => self.estimate(point, &covariance),
            Err(reason) => self.estimate_without_errors(point, reason),
        }
    }

    #[cold]
    pub fn estimate_without_errors(&self, point: &Matrix, reason: Failure) -> Result<Estimate, Failure> {
        let found = self.estimate(point, &Matrix::zeros(self.regressors, self.regressors))?;
        Ok(Estimate::without_errors(found.coefficients, reason))
    }

    /// The same where the covariance of the free coordinates is the inverse of `information`.
    pub fn efficient_estimate(&self, point: &Matrix, information: &Cholesky) -> Result<Estimate, Failure> {
        if self.is_restricted() {
            return self.estimate(point, &self.spread(information.inverse()));
        }
        self.read_out(point, |slopes| {
            let root = information.whiten(slopes.transpose()).transpose();
            &root * root.t()
        })
    }

    /// `covariance` gets the slopes of the coefficients by the regressor coordinates.
    #[inline]
    fn read_out(&self, point: &Matrix, covariance: impl FnOnce(Matrix) -> Matrix) -> Result<Estimate, Failure> {
        let joined = (self.parts.len() > 1).then(|| {
            let mut joined = Matrix::zeros(self.parts.iter().map(|part| part.readout.rows()).sum(), self.width());
            let mut first = 0;
            for part in &self.parts {
                let rows = first..first + part.readout.rows();
                part.coordinates()
                    .for_each(|(r, a)| joined.col_mut(a)[rows.clone()].copy_from_slice(part.readout.col(r)));
                first = rows.end;
            }
            joined
        });
        let readout = joined.as_ref().unwrap_or(&self.parts[0].readout);
        let (coefficients, mut covariance) =
            (readout * point, covariance(readout.block(0..readout.rows(), 0..self.regressors)));
        if !coefficients.is_finite() {
            return Err(Failure::NotFinite);
        }
        if !covariance.is_finite() {
            return Ok(Estimate::without_errors(coefficients, Failure::NotFinite));
        }
        // A coefficient that the restrictions fix has no variance, which rounding may take below zero.
        covariance.iter_mut().step_by(readout.rows() + 1).for_each(|variance| *variance = variance.max(0.0));
        Ok(Estimate { coefficients, covariance, lacks_errors: None })
    }
}

/// Whether an iteration that went from `previous` to `point` has reached its fixed point.
pub fn has_settled(previous: &[f64], point: &[f64]) -> bool {
    point.iter().zip(previous).all(|(now, before)| (now - before).abs() <= 1e-9 * (0.1 + now.abs()))
}
