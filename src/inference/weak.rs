//! Tests of the endogenous regressors' coefficients that hold their size however weak the
//! instruments are: Anderson and Rubin (1949), Kleibergen (2002, 2005) and Moreira (2003).
//!
//! All are functions of the moments s = Z'u at the null and of the first stage D made independent
//! of them, each standardised: AR = s's, LM is the part of it along D, and CLR mixes the two by the
//! strength r of D.

use std::f64::consts::{FRAC_PI_2, PI};

use super::reduced_form::{Residuals, Sampling};
use super::sets::{self, CoefficientAxis, Curve, quadratic_roots};
use super::{AppliesTo, Evidence, Setup, TestInput, TestMethod, TestOutcome};
use crate::error::Result;
use crate::estimate::options::Options;
use crate::estimate::{Convention, EquationSample, Failure};
use crate::numeric::distribution::{chi_squared_tail, f_tail};
use crate::numeric::qr::{echelon, keeps};
use crate::numeric::scalar::{bisect, integrate, minimum, threshold};
use crate::numeric::{Cholesky, Matrix, dot};

#[derive(Clone, Copy, PartialEq)]
pub enum Statistic {
    AndersonRubin,
    Score,
    LikelihoodRatio,
}

use crate::estimate::options::{Declaration, OptionKind};

pub const RESIDUALS: Declaration = Declaration::new(
    "residuals",
    OptionKind::Choice(&["null", "unrestricted"]),
    "Which residuals the covariance is estimated from.",
)
.robust_only();

pub fn test(options: &Options, _: &Setup, statistic: Statistic) -> Result<TestMethod> {
    let convention = options.convention.exact_if_classical();
    let residuals =
        if options.word(RESIDUALS) == Some("unrestricted") { Residuals::Unrestricted } else { Residuals::Null };
    let about =
        if statistic == Statistic::LikelihoodRatio { AppliesTo::OnlyEndogenous } else { AppliesTo::AllEndogenous };
    let joint = move |case: &TestInput| {
        let weak = Weak::new(case.equation()?, statistic, convention, residuals)?;
        let terms = weak.equation.stated.layout.endogenous_terms();
        let weights = Matrix::vector(terms.len() + 1, |j| terms.get(j).map_or(1.0, |&term| -case.null_of(term)));
        weak.outcome(
            &(weak.equation.net_factor() * &weights),
            &Matrix::from_fn(terms.len() + 1, terms.len(), |i, j| f64::from(i == j)),
        )
    };
    let test = TestMethod::new(about, convention).by(joint);
    Ok(test.along(move |case| Ok(Box::new(Weak::new(case.equation()?, statistic, convention, residuals)?))))
}

struct Weak<'a> {
    equation: EquationSample<'a>,
    statistic: Statistic,
    convention: Convention,
    /// `None` under the classical covariance.
    sampling: Option<Sampling<'a>>,
}

impl<'a> Weak<'a> {
    fn new(
        equation: EquationSample<'a>,
        statistic: Statistic,
        convention: Convention,
        residuals: Residuals,
    ) -> Result<Self, Failure> {
        let robust = || Sampling::new(equation, convention, residuals, &Matrix::identity(equation.endogenous + 1));
        Ok(Self { equation, statistic, convention, sampling: (!convention.is_classical()).then(robust).transpose()? })
    }

    /// The columns of D and then s, for the residual `null` and the directions `others` that
    /// complete it in V; and r, if there is one of those.
    fn standardised(&self, null: &Matrix, others: &Matrix) -> Result<(Matrix, f64), Failure> {
        let (equation, count) = (self.equation, others.cols());
        let moments = equation.relevance * null;
        let mut first_stage = equation.relevance * others;
        let mut strength = 0.0;
        let wants_strength = self.statistic == Statistic::LikelihoodRatio && count == 1;
        let joined = |d: &Matrix| {
            Matrix::from_fn(equation.excluded, count + 1, |i, j| if j < count { d[(i, j)] } else { moments[i] })
        };
        let Some(sampling) = &self.sampling else {
            let covariance = |a: &[f64], b: &[f64]| equation.unexplained.bilinear(a, b) / equation.residual_df();
            let variance = covariance(null, null);
            for j in 0..count {
                let (shared, own) = (covariance(others.col(j), null), covariance(others.col(j), others.col(j)));
                first_stage.col_mut(j).iter_mut().zip(&*moments).for_each(|(d, g)| *d -= shared / variance * g);
                strength = first_stage.norm_squared() / (own - shared * shared / variance).max(1e-15 * own);
            }
            return Ok((1.0 / variance.sqrt() * joined(&first_stage), strength));
        };
        let factor = sampling.kernel.factor(&sampling.between(null, null))?;
        let standard = factor.whiten(moments.clone());
        for j in 0..count {
            let shared = factor.whiten(sampling.between(null, others.col(j)));
            first_stage.col_mut(j).iter_mut().enumerate().for_each(|(i, d)| *d -= dot(shared.col(i), &standard));
            if wants_strength {
                sampling.kernel.factor(sampling.joint())?;
                let conditional = sampling.between(others, others) - shared.gram();
                strength = Cholesky::new(&conditional).ok_or(Failure::Singular)?.quadratic(&first_stage);
            }
        }
        Ok((factor.whiten(joined(&first_stage)), strength))
    }

    fn anderson_rubin(&self, null: &Matrix) -> Result<f64, Failure> {
        Ok(self.standardised(null, &Matrix::zeros(null.len(), 0))?.0.norm_squared())
    }

    /// The second degrees of freedom of AR in F form; `None` where it is chi-squared.
    fn df2(&self) -> Option<f64> {
        match &self.sampling {
            None => Some(self.equation.residual_df()),
            Some(sampling) => self.convention.degrees_of_freedom(&self.equation.factored.sample, sampling.fitted),
        }
    }

    fn outcome(&self, null: &Matrix, others: &Matrix) -> Result<TestOutcome, Failure> {
        let (k, m) = (self.equation.excluded, others.cols());
        if self.statistic == Statistic::AndersonRubin {
            let statistic = self.anderson_rubin(null)?;
            return Ok(self.df2().map_or_else(
                || TestOutcome::chi_squared(statistic, k).divided_by(k),
                |df2| TestOutcome::f(statistic / k as f64, k, df2),
            ));
        }
        let (mut columns, strength) = self.standardised(null, others)?;
        let whole = dot(columns.col(m), columns.col(m));
        let accept = keeps(1e-14);
        let along = echelon(&mut columns, |j, head, rest| j < m && accept(j, head, rest));
        let score = if k == m { whole } else { dot(&columns.col(m)[..along], columns.col(m)) };
        if self.statistic == Statistic::Score {
            return Ok(TestOutcome::chi_squared(score, m));
        }
        let (gap, root) = (whole - strength, ((whole - strength).powi(2) + 4.0 * score * strength).sqrt());
        let statistic =
            if gap > 0.0 { (gap + root) / 2.0 } else { 2.0 * score * strength / (root - gap).max(f64::MIN_POSITIVE) };
        Ok(TestOutcome {
            statistic,
            df: None,
            df2: None,
            evidence: Evidence::PValue(conditional_tail(statistic, strength, k)),
        })
    }

    /// The value of s's above which AR rejects.
    fn critical(&self, alpha: f64) -> f64 {
        let k = self.equation.excluded as f64;
        threshold(|x| self.df2().map_or_else(|| chi_squared_tail(x, k), |df2| f_tail(x / k, k, df2)) > alpha)
    }

    /// Under the classical covariance each test depends on the coefficient only through s's, which
    /// lies between two roots (Mikusheva 2010). These are its values at the boundaries.
    fn classical_levels(&self, alpha: f64) -> Result<Vec<f64>, Failure> {
        let (equation, shares) = (self.equation, &self.equation.canonical()?.values);
        let [least, most] = [0, 1].map(|j| equation.residual_df() * shares[j].max(0.0) / (1.0 - shares[j]).max(1e-15));
        let one = threshold(|x| chi_squared_tail(x, 1.0) > alpha);
        Ok(match self.statistic {
            Statistic::AndersonRubin => vec![self.critical(alpha)],
            _ if equation.excluded == 1 => vec![one],
            Statistic::Score => {
                let (sum, product) = (least + most + one, one * (least + most) + least * most);
                quadratic_roots(&Matrix::from_fn(2, 2, |i, j| [1.0, sum / 2.0, product][i + j]))
            }
            Statistic::LikelihoodRatio => {
                let accepts =
                    |level: f64| conditional_tail(level - least, least + most - level, equation.excluded) > alpha;
                (!accepts(most)).then(|| bisect(least, most, accepts)).into_iter().collect()
            }
        })
    }

    /// The robust AR statistic equals c where c S - g g' is singular, which is quadratic in t.
    fn robust_roots(&self, sampling: &Sampling, alpha: f64) -> Option<Vec<f64>> {
        let (critical, unit) = (self.critical(alpha), Matrix::identity(2));
        let relevance = &self.equation.relevance;
        let part = |r: usize, s: usize| {
            let outer =
                Matrix::from_fn(relevance.rows(), relevance.rows(), |i, j| relevance[(i, r)] * relevance[(j, s)]);
            critical * sampling.between(unit.col(r), unit.col(s)) - &outer
        };
        sets::polynomial_roots(&[part(1, 1), -(part(0, 1) + part(1, 0)), part(0, 0)])
    }

    /// The angles at which AR is stationary, and so LM is zero.
    fn stationary_angles(&self, count: usize) -> Vec<f64> {
        let statistic =
            |angle: f64| self.anderson_rubin(&Matrix::from_slice(&[-angle.sin(), angle.cos()])).unwrap_or(f64::NAN);
        let grid: Vec<(f64, f64)> = sets::angles(count).take(count).map(|angle| (angle, statistic(angle))).collect();
        let step = PI / count as f64;
        let turning = |(i, sign): (usize, f64)| {
            let (angle, value) = grid[i];
            let extreme = [i + count - 1, i + 1].iter().all(|j| sign * value <= sign * grid[j % count].1);
            extreme.then(|| minimum(angle - step, angle + step, |angle| sign * statistic(angle)))
        };
        (0..count).flat_map(|i| [(i, 1.0), (i, -1.0)]).filter_map(turning).collect()
    }
}

impl Curve for Weak<'_> {
    fn axis(&self) -> CoefficientAxis {
        CoefficientAxis::of(self.equation)
    }

    fn at(&self, coefficient: f64) -> Result<TestOutcome, Failure> {
        let [x, y] = self.axis().direction(coefficient);
        self.outcome(&Matrix::from_slice(&[x, y]), &Matrix::from_slice(&[y, -x]))
    }

    fn boundaries(&self, alpha: f64) -> Result<Vec<f64>, Failure> {
        const ANGLES: usize = 720;
        let Some(sampling) = &self.sampling else {
            let form =
                |level: f64| self.equation.explained + -level / self.equation.residual_df() * self.equation.unexplained;
            return Ok(self
                .classical_levels(alpha)?
                .into_iter()
                .flat_map(|level| quadratic_roots(&form(level)))
                .collect());
        };
        match (self.statistic == Statistic::AndersonRubin).then(|| self.robust_roots(sampling, alpha)).flatten() {
            Some(roots) => Ok(roots),
            None => sets::search(self, alpha, ANGLES, &self.stationary_angles(ANGLES)),
        }
    }
}

/// The p-value of the likelihood ratio given the strength, for `k` instruments, by the integral of
/// Andrews, Moreira and Stock (2007).
fn conditional_tail(statistic: f64, strength: f64, k: usize) -> f64 {
    if k == 1 || statistic <= 0.0 {
        return chi_squared_tail(statistic, 1.0);
    }
    let half = k as f64 / 2.0;
    let constant = 2.0 * (libm::lgamma(half) - libm::lgamma(half - 0.5)).exp() / PI.sqrt();
    let integrand = |angle: f64| {
        let (sin, cos) = angle.sin_cos();
        chi_squared_tail((strength + statistic) / (1.0 + strength * sin * sin / statistic), k as f64)
            * cos.powi(k as i32 - 2)
    };
    // The integrand rises where the argument passes k, so a panel ends there.
    let knee = (statistic / k as f64).sqrt().clamp(1e-9, 0.4);
    let panels = [(0.0, knee), (knee, FRAC_PI_2)];
    (constant * panels.iter().map(|&(from, to)| integrate(from, to, 1e-8, &integrand)).sum::<f64>()).min(1.0)
}
