//! The distribution that some keys describe, for one cell.

use super::file::{Given, LawKeys, LawName, Number, Optional, OptionalKey, word};
use super::parameters::{Parameters, out_of_range};
use crate::error::Result;
use crate::simulate::Distribution;

/// Its numbers may use `indices`, such as the position `j`.
pub fn distribution(
    law: &Given<LawKeys>,
    point: &Parameters,
    indices: &[(&str, usize)],
) -> Result<Distribution> {
    let keys = &law.value;
    let name = keys
        .distribution
        .value()
        .copied()
        .unwrap_or(LawName::Normal);
    forbid_foreign(
        keys,
        Some(name),
        &format!("the {} distribution", word(name)),
    )?;
    let numbers = LawNumbers {
        law,
        point,
        indices,
    };
    match name {
        LawName::Normal => Ok(Distribution::Normal {
            mean: numbers.or(&keys.mean, 0.0)?,
            sd: numbers.sd()?,
        }),
        LawName::Lognormal => Ok(Distribution::LogNormal {
            mean: numbers.or(&keys.mean, 0.0)?,
            sd: numbers.sd()?,
        }),
        LawName::T => Ok(Distribution::StudentT { df: numbers.df()? }),
        LawName::ChiSquared => Ok(Distribution::ChiSquared { df: numbers.df()? }),
        LawName::Uniform => {
            let min = numbers.or(&keys.min, 0.0)?;
            let max = numbers.or(&keys.max, 1.0)?;
            if max <= min {
                let span = keys.max.as_ref().map_or(&law.span, |max| &max.span);
                return Err(out_of_range("max", max, "above `min`").at(span));
            }
            Ok(Distribution::Uniform { min, max })
        }
        LawName::Semicircle => Ok(Distribution::Semicircle),
        LawName::Bernoulli => {
            let p = numbers.checked(&keys.p, "between 0 and 1", |p| (0.0..=1.0).contains(&p))?;
            Ok(Distribution::Bernoulli {
                p: p.unwrap_or(0.5),
            })
        }
    }
}

/// Refuses the numbers that a distribution does not take; all, if there is no distribution.
pub fn forbid_foreign(keys: &LawKeys, name: Option<LawName>, what: &str) -> Result<()> {
    let LawKeys {
        distribution: _,
        mean,
        sd,
        df,
        min,
        max,
        p,
    } = keys;
    if !matches!(name, Some(LawName::Normal | LawName::Lognormal)) {
        mean.forbid(what)?;
        sd.forbid(what)?;
    }
    if !matches!(name, Some(LawName::T | LawName::ChiSquared)) {
        df.forbid(what)?;
    }
    if name != Some(LawName::Uniform) {
        min.forbid(what)?;
        max.forbid(what)?;
    }
    if name != Some(LawName::Bernoulli) {
        p.forbid(what)?;
    }
    Ok(())
}

/// The coefficient of an autoregression; 0 if there is none.
pub fn autoregression(ar: &Optional<Number>, point: &Parameters) -> Result<f64> {
    Ok(point
        .checked(ar, "strictly between -1 and 1", |ar| ar.abs() < 1.0)?
        .unwrap_or(0.0))
}

struct LawNumbers<'a> {
    law: &'a Given<LawKeys>,
    point: &'a Parameters,
    indices: &'a [(&'a str, usize)],
}

impl LawNumbers<'_> {
    fn or(&self, stated: &Optional<Number>, default: f64) -> Result<f64> {
        match stated {
            Some(stated) => self.point.indexed(stated, self.indices),
            None => Ok(default),
        }
    }

    fn checked(
        &self,
        stated: &Optional<Number>,
        requirement: &str,
        holds: fn(f64) -> bool,
    ) -> Result<Option<f64>> {
        let Some(stated) = stated else {
            return Ok(None);
        };
        let value = self.point.indexed(stated, self.indices)?;
        if holds(value) {
            Ok(Some(value))
        } else {
            Err(out_of_range(&stated.key, value, requirement).at(&stated.span))
        }
    }

    fn sd(&self) -> Result<f64> {
        Ok(self
            .checked(&self.law.value.sd, "at least 0", |sd| sd >= 0.0)?
            .unwrap_or(1.0))
    }

    fn df(&self) -> Result<f64> {
        self.checked(&self.law.value.df, "positive", |df| df > 0.0)?
            .ok_or_else(|| self.law.lacks("df", "5"))
    }
}
