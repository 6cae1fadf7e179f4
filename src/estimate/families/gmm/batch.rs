//! The CUE criterion of one equation at a batch of points, side by side in vector lanes.

use pulp::{Arch, Simd, WithSimd};

use super::conditions::Conditions;
use crate::estimate::EquationSample;
use crate::estimate::quadratic::QuadraticCovariance;
use crate::numeric::kernels::{pairs, triangle};
use crate::numeric::lanes::{
    self, Lanes, WIDTH, add_product, inner_product, product, subtract_product, weighted_sum,
};
use crate::numeric::{Cholesky, Matrix, dot};

/// The criterion at a batch of points, and a step of their exogenous coordinates towards the
/// minimum. Each matrix has a row for each point.
pub struct Evaluation {
    pub values: Lanes,
    /// Half the gradient.
    gradients: Matrix,
    pub steps: Matrix,
}

impl Evaluation {
    /// Half the derivative at one point along its row of `directions`.
    pub fn along(&self, lane: usize, directions: &Matrix) -> f64 {
        (0..directions.cols())
            .map(|r| self.gradients[(lane, r)] * directions[(lane, r)])
            .sum()
    }
}

pub struct Evaluator<'c, 'g, 'a> {
    conditions: &'c Conditions<'g, 'a>,
    /// The [`reordered`] terms of S, if it has been expanded in such terms.
    table: Option<Matrix>,
}

impl<'c, 'g, 'a> Evaluator<'c, 'g, 'a> {
    pub fn new(conditions: &'c Conditions<'g, 'a>) -> Self {
        let equation = conditions.group.only();
        let table = conditions
            .covariance
            .quadratic()
            .map(|quadratic| reordered(equation, quadratic));
        Self { conditions, table }
    }

    /// `points` has a row for each.
    pub fn evaluate(&self, points: &Matrix) -> Evaluation {
        let Some(table) = &self.table else {
            return self.one_by_one(points);
        };
        Arch::new().dispatch(SideBySide {
            equation: self.conditions.group.only(),
            table,
            point: points.as_chunks().0,
        })
    }

    /// By passes over the data, with a Newton step where the Hessian allows.
    fn one_by_one(&self, points: &Matrix) -> Evaluation {
        let equation = self.conditions.group.only();
        let included = equation.included;
        let width = points.cols();
        let mut batch = Evaluation {
            values: [f64::NAN; WIDTH],
            gradients: Matrix::zeros(WIDTH, width),
            steps: Matrix::zeros(WIDTH, included),
        };
        for lane in 0..WIDTH {
            let point = Matrix::vector(width, |r| points[(lane, r)]);
            let Some(here) = self.conditions.criterion(&point) else {
                continue;
            };
            let gradient = here.gradient.block(0..included, 0..1);
            let step = match Cholesky::new(&here.hessian.corner(included)) {
                Some(factor) => factor.solve(gradient),
                // Under homoskedasticity the Hessian would be about 2n / u'u times the identity.
                None => dot(&point, &point) / (2.0 * equation.n()) * gradient,
            };
            batch.values[lane] = here.value;
            for r in 0..width {
                batch.gradients[(lane, r)] = here.gradient[r] / 2.0;
            }
            for r in 0..included {
                batch.steps[(lane, r)] = -step[r];
            }
        }
        batch
    }
}

/// A row for each T_rs and a column for each entry of it, as a packed triangle with the excluded
/// instruments first. The last rows of S's factor then hold the inverse of the exogenous block of
/// S⁻¹.
fn reordered(equation: EquationSample, quadratic: &QuadraticCovariance) -> Matrix {
    let QuadraticCovariance {
        size, ref terms, ..
    } = *quadratic;
    let mut table = Matrix::scratch(terms.cols(), triangle(size));
    for (entry, (i, j)) in pairs(size).enumerate() {
        let [i, j] = [i, j].map(|k| {
            if k < equation.excluded {
                k + equation.included
            } else {
                k - equation.excluded
            }
        });
        for (pair, value) in table.col_mut(entry).iter_mut().enumerate() {
            *value = terms[(i + j * size, pair)];
        }
    }
    table
}

/// The evaluation from the terms of S, with a Gauss-Newton step. Every number is a [`Lanes`].
struct SideBySide<'a> {
    equation: EquationSample<'a>,
    table: &'a Matrix,
    point: &'a [Lanes],
}

impl WithSimd for SideBySide<'_> {
    type Output = Evaluation;

    #[inline(always)]
    fn with_simd<S: Simd>(self, simd: S) -> Evaluation {
        let size = self.equation.instruments();
        let mut work = Matrix::scratch(WIDTH, triangle(size) + size + self.table.rows());
        let (factor, rest) = lanes::split(&mut work).split_at_mut(triangle(size));
        let (moments, by_pair) = rest.split_at_mut(size);

        self.fill_covariance(simd, by_pair, factor);
        lanes::factor(simd, factor, size);
        self.fill_moments(simd, moments);
        // With S = LL', the criterion is |L⁻¹g|² and the multipliers are m = S⁻¹g.
        lanes::whiten(simd, factor, moments);
        let values = inner_product(simd, moments, moments);
        lanes::back_substitute(simd, factor, moments);

        self.fill_curvature(simd, moments, by_pair);
        let gradients = self.gradients(simd, moments, by_pair);
        let steps = self.steps(simd, factor, gradients.as_chunks().0);
        Evaluation {
            values,
            gradients,
            steps,
        }
    }
}

impl SideBySide<'_> {
    /// S = Σ a_r a_s T_rs, as a packed triangle. `by_pair` is scratch space.
    #[inline(always)]
    fn fill_covariance<S: Simd>(&self, simd: S, by_pair: &mut [Lanes], covariance: &mut [Lanes]) {
        for (out, (r, s)) in by_pair.iter_mut().zip(pairs(self.point.len())) {
            let times = if r == s { 1.0 } else { 2.0 };
            *out = product(
                simd,
                &product(simd, &self.point[r], &self.point[s]),
                &[times; WIDTH],
            );
        }
        for (out, entries) in covariance
            .iter_mut()
            .zip(self.table.chunks_exact(self.table.rows()))
        {
            *out = weighted_sum(simd, by_pair, entries.iter().copied());
        }
    }

    /// g = G a, with the excluded instruments first.
    #[inline(always)]
    fn fill_moments<S: Simd>(&self, simd: S, moments: &mut [Lanes]) {
        let (on_exogenous, on_others) = self.point.split_at(self.equation.included);
        let (of_excluded, of_exogenous) = moments.split_at_mut(self.equation.excluded);
        for (i, out) in of_excluded.iter_mut().enumerate() {
            *out = weighted_sum(
                simd,
                on_others,
                (0..on_others.len()).map(|v| self.equation.relevance[(i, v)]),
            );
        }
        of_exogenous.copy_from_slice(on_exogenous);
    }

    /// B_rs = m'T_rs m.
    #[inline(always)]
    fn fill_curvature<S: Simd>(&self, simd: S, multipliers: &[Lanes], curvature: &mut [Lanes]) {
        curvature.fill([0.0; WIDTH]);
        let mut entries = self.table.chunks_exact(self.table.rows());
        for (i, own) in multipliers.iter().enumerate() {
            let twice = product(simd, own, &[2.0; WIDTH]);
            for (j, (other, entries)) in multipliers[..=i].iter().zip(&mut entries).enumerate() {
                let both = product(simd, if i == j { own } else { &twice }, other);
                for (sum, entry) in curvature.iter_mut().zip(entries) {
                    *sum = add_product(simd, *sum, &both, &[*entry; WIDTH]);
                }
            }
        }
    }

    /// Half the gradient: G'm − B a.
    #[inline(always)]
    fn gradients<S: Simd>(&self, simd: S, multipliers: &[Lanes], curvature: &[Lanes]) -> Matrix {
        let EquationSample {
            included,
            excluded,
            relevance,
            ..
        } = self.equation;
        let mut gradients = Matrix::scratch(WIDTH, self.point.len());
        let gradient = lanes::split(&mut gradients);
        gradient[..included].copy_from_slice(&multipliers[excluded..]);
        for (v, out) in gradient[included..].iter_mut().enumerate() {
            *out = weighted_sum(simd, multipliers, relevance.col(v).iter().copied());
        }
        for (entry, (r, s)) in curvature.iter().zip(pairs(self.point.len())) {
            gradient[r] = subtract_product(simd, gradient[r], entry, &self.point[s]);
            if r != s {
                gradient[s] = subtract_product(simd, gradient[s], entry, &self.point[r]);
            }
        }
        gradients
    }

    /// −CC' times half the gradient, for the exogenous corner C of S's factor.
    #[inline(always)]
    fn steps<S: Simd>(&self, simd: S, factor: &[Lanes], gradient: &[Lanes]) -> Matrix {
        let EquationSample {
            included, excluded, ..
        } = self.equation;
        let mut steps = Matrix::zeros(WIDTH, included);
        let step = lanes::split(&mut steps);
        for s in 0..included {
            let mut inner = [0.0; WIDTH];
            for (r, slope) in gradient[..included].iter().enumerate().skip(s) {
                inner = add_product(
                    simd,
                    inner,
                    &lanes::entry(factor, excluded + r, excluded + s),
                    slope,
                );
            }
            for (r, out) in step.iter_mut().enumerate().skip(s) {
                *out = subtract_product(
                    simd,
                    *out,
                    &lanes::entry(factor, excluded + r, excluded + s),
                    &inner,
                );
            }
        }
        steps
    }
}
