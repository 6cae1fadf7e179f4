//! The CUE criterion around a half circle of directions, minimised over the exogenous regressors.

use std::f64::consts::PI;

use pulp::{Arch, Simd, WithSimd};

use super::{Conditions, Quadratic};
use crate::estimate::EquationSample;
use crate::numeric::kernels::{pairs, triangle};
use crate::numeric::lanes::{self, Lanes, WIDTH, add_product, product, subtract_product};
use crate::numeric::{Cholesky, Matrix, dot};

/// The most steps that concentrate the exogenous regressors out at one angle.
const MOST_STEPS: usize = 10;

/// The criterion at one angle.
#[derive(Clone, Copy)]
pub struct ScanPoint {
    pub value: f64,
    /// Its derivative by the angle.
    pub slope: f64,
    /// How much lower further concentration might take it.
    pub doubt: f64,
}

/// The criterion at a batch of points, and a step of their exogenous coordinates towards the
/// minimum. Each matrix has a row for each point.
struct Evaluation {
    values: Lanes,
    /// Half the gradient.
    gradients: Matrix,
    steps: Matrix,
}

pub struct AngleScan {
    /// A column for each angle: its point, then its station.
    stations: Matrix,
}

impl AngleScan {
    /// Scans the directions cos(t) `origin` + sin(t) `other` in V. The criterion is a rational
    /// function whose degree grows with the instruments, and so does the number of angles.
    pub fn scan(conditions: &Conditions, origin: &[f64], other: &[f64]) -> Self {
        let equation = conditions.stack.only();
        let (included, width) = (equation.included, equation.regressors() + 1);
        let batches = ((equation.excluded + 24) / WIDTH).clamp(4, 12);
        let table = conditions.weight.quadratic().map(|quadratic| reordered(equation, quadratic));
        let evaluate = |points: &Matrix| match &table {
            Some(table) => Arch::new().dispatch(SideBySide { equation, table, points }),
            None => one_by_one(conditions, points),
        };
        let mut circle = Self { stations: Matrix::scratch(width + 3, batches * WIDTH) };
        let (mut lowest, turn) = (f64::INFINITY, circle.spacing().sin_cos());
        // The first batch is centred on the origin, where the criterion is likely to be lowest.
        let mut angle = (-circle.spacing() * (WIDTH / 2) as f64).sin_cos();
        for batch in 0..batches {
            let (mut points, mut tangents) = (Matrix::zeros(WIDTH, width), Matrix::zeros(WIDTH, width));
            for lane in 0..WIDTH {
                let (sin, cos) = angle;
                for (r, (origin, other)) in (included..).zip(origin.iter().zip(other)) {
                    (points[(lane, r)], tangents[(lane, r)]) = (cos * origin + sin * other, cos * other - sin * origin);
                }
                angle = (sin * turn.1 + cos * turn.0, cos * turn.1 - sin * turn.0);
                circle.stations.col_mut(batch * WIDTH + lane)[width..].copy_from_slice(&[f64::INFINITY, 0.0, 0.0]);
            }
            circle.concentrate(batch, points, &tangents, &mut lowest, evaluate);
        }
        circle
    }

    /// Steps a batch's exogenous coordinates until each station is settled or plainly too high.
    fn concentrate(
        &mut self,
        batch: usize,
        mut points: Matrix,
        tangents: &Matrix,
        lowest: &mut f64,
        evaluate: impl Fn(&Matrix) -> Evaluation,
    ) {
        let width = points.cols();
        for _ in 0..MOST_STEPS {
            let Evaluation { values, gradients, steps } = evaluate(&points);
            *lowest = values.iter().fold(*lowest, |lowest, value| lowest.min(*value));
            let mut unsettled = false;
            for (lane, value) in values.into_iter().enumerate() {
                let (point, station) = self.stations.col_mut(batch * WIDTH + lane).split_at_mut(width);
                let along =
                    |other: &Matrix| (0..other.cols()).map(|r| gradients[(lane, r)] * other[(lane, r)]).sum::<f64>();
                if value <= station[0] {
                    point.iter_mut().enumerate().for_each(|(r, entry)| *entry = points[(lane, r)]);
                    let gain = -along(&steps);
                    station.copy_from_slice(&[value, 2.0 * along(tangents), 4.0 * gain + 0.01 * value]);
                    (0..steps.cols()).for_each(|r| points[(lane, r)] += steps[(lane, r)]);
                    unsettled |= gain > 1e-3 * (1.0 + value) && value - 4.0 * gain < 2.0 * *lowest + 5.0;
                } else if station[0].is_finite() {
                    // The last step went too far, so half of it is taken back.
                    (0..steps.cols()).for_each(|r| points[(lane, r)] = f64::midpoint(points[(lane, r)], point[r]));
                    unsettled |=
                        value - station[0] > 1e-3 * (1.0 + value) && station[0] - station[2] < 2.0 * *lowest + 5.0;
                }
            }
            if !unsettled {
                break;
            }
        }
    }

    pub fn len(&self) -> usize {
        self.stations.cols()
    }

    pub fn spacing(&self) -> f64 {
        PI / self.len() as f64
    }

    pub fn station(&self, i: usize) -> ScanPoint {
        let column = &self.stations.col(i)[self.stations.rows() - 3..];
        ScanPoint { value: column[0], slope: column[1], doubt: column[2] }
    }

    pub fn point(&self, i: usize) -> Matrix {
        Matrix::from_slice(&self.stations.col(i)[..self.stations.rows() - 3])
    }
}

/// Evaluates each point by passes over the data, with a Newton step where the Hessian allows.
fn one_by_one(conditions: &Conditions, points: &Matrix) -> Evaluation {
    let (included, width) = (conditions.stack.only().included, points.cols());
    let mut batch = Evaluation {
        values: [f64::NAN; WIDTH],
        gradients: Matrix::zeros(WIDTH, width),
        steps: Matrix::zeros(WIDTH, included),
    };
    for lane in 0..WIDTH {
        let point = Matrix::vector(width, |r| points[(lane, r)]);
        let Some(here) = conditions.criterion(&point) else { continue };
        let gradient = Matrix::vector(included, |r| here.gradient[r]);
        let step = match Cholesky::new(&here.hessian.corner(included)) {
            Some(factor) => factor.solve(gradient),
            None => dot(&point, &point) / (2.0 * conditions.stack.n()) * gradient,
        };
        batch.values[lane] = here.value;
        (0..width).for_each(|r| batch.gradients[(lane, r)] = here.gradient[r] / 2.0);
        (0..included).for_each(|r| batch.steps[(lane, r)] = -step[r]);
    }
    batch
}

/// The entries of each T_rs by column, as a packed triangle with the excluded instruments first.
/// The last rows of S's factor then hold the inverse of the exogenous block of S^-1.
fn reordered(equation: EquationSample, quadratic: &Quadratic) -> Matrix {
    let (size, terms) = (quadratic.size, &quadratic.terms);
    let original = |i: usize| {
        if i < equation.excluded { i + equation.included } else { i - equation.excluded }
    };
    let mut table = Matrix::scratch(terms.cols(), triangle(size));
    for (entry, (i, j)) in pairs(size).enumerate() {
        let place = original(i) + original(j) * size;
        table.col_mut(entry).iter_mut().enumerate().for_each(|(pair, value)| *value = terms[(place, pair)]);
    }
    table
}

/// Evaluates a batch of points in vector lanes, with a Gauss-Newton step.
struct SideBySide<'a> {
    equation: EquationSample<'a>,
    table: &'a Matrix,
    points: &'a Matrix,
}

impl WithSimd for SideBySide<'_> {
    type Output = Evaluation;

    #[inline(always)]
    fn with_simd<S: Simd>(self, simd: S) -> Evaluation {
        const ZERO: Lanes = [0.0; WIDTH];
        let Self { equation, table, points } = self;
        let (included, excluded, size, width) =
            (equation.included, equation.excluded, equation.instruments(), points.cols());
        let point: &[Lanes] = points.as_chunks().0;
        let mut work = Matrix::scratch(WIDTH, triangle(size) + size + table.rows());
        let (factor, rest) = lanes::split(&mut work).split_at_mut(triangle(size));
        let (moments, by_pair) = rest.split_at_mut(size);

        for (out, (r, s)) in by_pair.iter_mut().zip(pairs(width)) {
            *out = product(simd, &product(simd, &point[r], &point[s]), &[if r == s { 1.0 } else { 2.0 }; WIDTH]);
        }
        for (out, entries) in factor.iter_mut().zip(table.chunks_exact(table.rows())) {
            *out = by_pair.iter().zip(entries).fold(ZERO, |sum, (pair, t)| add_product(simd, sum, pair, &[*t; WIDTH]));
        }
        for (i, out) in moments[..excluded].iter_mut().enumerate() {
            let parts = point[included..].iter().enumerate();
            *out = parts.fold(ZERO, |sum, (v, a)| add_product(simd, sum, a, &[equation.relevance[(i, v)]; WIDTH]));
        }
        moments[excluded..].copy_from_slice(&point[..included]);
        lanes::factor(simd, factor, size);
        lanes::whiten(simd, factor, moments);
        let values = moments.iter().fold(ZERO, |sum, x| add_product(simd, sum, x, x));
        lanes::back_substitute(simd, factor, moments);
        let multipliers = &*moments;

        // Half the gradient is G'm - B a, where B_rs = m' T_rs m.
        by_pair.fill(ZERO);
        let mut entries = table.chunks_exact(table.rows());
        for (i, own) in multipliers.iter().enumerate() {
            let twice = product(simd, own, &[2.0; WIDTH]);
            for (j, (other, entries)) in multipliers[..=i].iter().zip(&mut entries).enumerate() {
                let both = product(simd, if i == j { own } else { &twice }, other);
                by_pair
                    .iter_mut()
                    .zip(entries)
                    .for_each(|(sum, t)| *sum = add_product(simd, *sum, &both, &[*t; WIDTH]));
            }
        }
        let mut gradients = Matrix::scratch(WIDTH, width);
        let gradient = lanes::split(&mut gradients);
        gradient[..included].copy_from_slice(&multipliers[excluded..]);
        for (v, out) in gradient[included..].iter_mut().enumerate() {
            let parts = multipliers.iter().zip(equation.relevance.col(v));
            *out = parts.fold(ZERO, |sum, (m, g)| add_product(simd, sum, m, &[*g; WIDTH]));
        }
        for (b, (r, s)) in by_pair.iter().zip(pairs(width)) {
            gradient[r] = subtract_product(simd, gradient[r], b, &point[s]);
            if r != s {
                gradient[s] = subtract_product(simd, gradient[s], b, &point[r]);
            }
        }

        // The step is -C C' times that, for the exogenous corner C of the factor.
        let corner = |r: usize, s: usize| {
            let entry = factor[triangle(excluded + r) + excluded + s];
            if r == s { entry.map(f64::recip) } else { entry }
        };
        let mut steps = Matrix::zeros(WIDTH, included);
        let step = lanes::split(&mut steps);
        for s in 0..included {
            let inner = (s..included).fold(ZERO, |sum, r| add_product(simd, sum, &corner(r, s), &gradient[r]));
            (s..included).for_each(|r| step[r] = subtract_product(simd, step[r], &corner(r, s), &inner));
        }
        Evaluation { values, gradients, steps }
    }
}
