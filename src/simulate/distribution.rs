//! The distributions of exogenous variables, errors and random coefficients.

use rand::RngExt;
use rand_distr::{ChiSquared, Distribution as Draws, StudentT};

use crate::numeric::random::{Generator, Key};

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Distribution {
    Normal {
        mean: f64,
        sd: f64,
    },
    StudentT {
        df: f64,
    },
    ChiSquared {
        df: f64,
    },
    /// The mean and the standard deviation are those of the logarithm.
    LogNormal {
        mean: f64,
        sd: f64,
    },
    Uniform {
        min: f64,
        max: f64,
    },
    Bernoulli {
        p: f64,
    },
    /// Wigner's, from −2 to 2. It has the variance 1 and the fourth moment 2.
    Semicircle,
}

impl Distribution {
    pub const STANDARD_NORMAL: Self = Self::Normal { mean: 0.0, sd: 1.0 };

    pub fn mean(self) -> f64 {
        match self {
            Self::Normal { mean, .. } => mean,
            Self::StudentT { .. } | Self::Semicircle => 0.0,
            Self::ChiSquared { df } => df,
            Self::LogNormal { mean, sd } => libm::exp(mean + sd * sd / 2.0),
            Self::Uniform { min, max } => f64::midpoint(min, max),
            Self::Bernoulli { p } => p,
        }
    }

    /// The standard deviation, which may be infinite.
    pub fn sd(self) -> f64 {
        match self {
            Self::Normal { sd, .. } => sd,
            Self::StudentT { df } => (df / (df - 2.0).max(0.0)).sqrt(),
            Self::ChiSquared { df } => (2.0 * df).sqrt(),
            Self::LogNormal { sd, .. } => self.mean() * libm::expm1(sd * sd).sqrt(),
            Self::Uniform { min, max } => (max - min) / 12f64.sqrt(),
            Self::Bernoulli { p } => (p * (1.0 - p)).sqrt(),
            Self::Semicircle => 1.0,
        }
    }

    pub fn is_normal(self) -> bool {
        matches!(self, Self::Normal { .. })
    }

    /// Fills `out` from a stream. Parameters outside their range give NaN.
    pub fn fill(self, key: Key, out: &mut [f64]) {
        fn sample(law: Option<impl Draws<f64>>, key: Key, out: &mut [f64]) {
            let mut generator = key.generator();
            out.fill_with(|| {
                law.as_ref()
                    .map_or(f64::NAN, |law| law.sample(&mut generator))
            });
        }
        let mut uniform = |transform: &dyn Fn(f64) -> f64| {
            let mut generator = key.generator();
            out.fill_with(|| transform(generator.random()));
        };
        match self {
            Self::Uniform { min, max } => uniform(&|u| min + (max - min) * u),
            Self::Bernoulli { p } => uniform(&|u| f64::from(u < p)),
            Self::Semicircle => {
                let mut generator = key.generator();
                out.fill_with(|| semicircle(&mut generator));
            }
            Self::StudentT { df } => sample(StudentT::new(df).ok(), key, out),
            Self::ChiSquared { df } => sample(ChiSquared::new(df).ok(), key, out),
            Self::Normal { mean, sd } => {
                key.fill_normal(out);
                for value in out.iter_mut() {
                    *value = mean + sd * *value;
                }
            }
            Self::LogNormal { mean, sd } => {
                Self::Normal { mean, sd }.fill(key, out);
                for value in out.iter_mut() {
                    *value = libm::exp(*value);
                }
            }
        }
    }
}

/// One coordinate of a uniform point in the disc of radius 2.
fn semicircle(generator: &mut Generator) -> f64 {
    loop {
        let x = 4.0 * generator.random::<f64>() - 2.0;
        let y = 4.0 * generator.random::<f64>() - 2.0;
        if x * x + y * y < 4.0 {
            return x;
        }
    }
}
