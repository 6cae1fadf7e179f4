//! The files of a fit. Its manifest holds the whole fit, so that its report can be redrawn.

use std::path::Path;

use serde::Serialize;

use super::csv::sheet;
use super::manifest::json;
use super::{Output, fit, stage_all};
use crate::error::{Error, Result};
use crate::fit::Fit;
use crate::fit::multipliers::Responses;
use crate::store::{Folder, MANIFEST, ResultKind, Stamp, read_json};

const TIDY: [&str; 6] =
    ["coefficients.csv", "tests.csv", "confidence_sets.csv", "critical_values.csv", "multipliers.csv", "roots.csv"];

/// Opens a folder for a fit's files, and says so if a run's had to be moved aside.
pub fn open_for_fit(path: &Path) -> Result<(Folder, Option<String>)> {
    let mut folder =
        Folder::open(path, &[&TIDY[..], &["coefficients.md", "coefficients.tex", "report.html"]].concat())?;
    let notice = folder.make_way(None)?;
    Ok((folder, notice))
}

pub fn publish_fit(folder: &mut Folder, fit: &Fit) -> Result<()> {
    #[derive(Serialize)]
    struct FitManifest<'a> {
        #[serde(flatten)]
        stamp: Stamp,
        #[serde(flatten)]
        fit: &'a Fit,
    }
    let makers: [&(dyn Fn() -> String + Sync); 6] = [
        &|| coefficients(fit),
        &|| tests(fit),
        &|| sets(fit),
        &|| critical_values(fit),
        &|| multipliers(&fit.dynamics),
        &|| roots(&fit.dynamics),
    ];
    let outputs: Vec<Output> = TIDY.into_iter().zip(makers).take(if fit.dynamics.is_empty() { 4 } else { 6 }).collect();
    let mut staging = folder.stage();
    stage_all(&mut staging, "coefficients", &fit::document(fit, true), &outputs)?;
    folder.publish(staging, ResultKind::Fit, |_| false, |stamp| json(&FitManifest { stamp, fit }))
}

pub fn load_fit(folder: &Path) -> Result<Fit> {
    read_json(&folder.join(MANIFEST))?.ok_or_else(|| {
        Error::new(format!("{} is damaged", folder.join(MANIFEST).display())).help("run `simeq fit` again")
    })
}

impl Fit {
    /// Writes what `simeq fit` writes. A run's results in the folder are moved aside.
    pub fn save(&self, folder: impl AsRef<Path>) -> Result<()> {
        publish_fit(&mut open_for_fit(folder.as_ref())?.0, self)
    }
}

fn coefficients(fit: &Fit) -> String {
    sheet(
        ["estimator", "equation", "term", "estimate", "std_error", "statistic", "p_value", "lower", "upper"],
        |sheet| {
            for row in &fit.coefficients {
                let numbers = [
                    Some(row.estimate),
                    Some(row.std_error),
                    row.statistic,
                    row.p_value,
                    Some(row.lower),
                    Some(row.upper),
                ];
                sheet.texts(&[&row.estimator, &row.equation, &row.term]).numbers(numbers).end();
            }
        },
    )
}

fn tests(fit: &Fit) -> String {
    sheet(["test", "equation", "term", "statistic", "df", "df2", "p_value"], |sheet| {
        for row in &fit.tests {
            sheet
                .texts(&[&row.test, &row.equation, &row.term])
                .numbers([Some(row.statistic), row.df, row.df2, row.p_value])
                .end();
        }
    })
}

fn sets(fit: &Fit) -> String {
    sheet(["test", "equation", "term", "lower", "upper"], |sheet| {
        for (row, set) in fit.tests.iter().filter_map(|row| Some((row, row.set.as_ref()?))) {
            let bounds =
                set.iter().map(|(lower, upper)| [lower.or(Some(f64::NEG_INFINITY)), upper.or(Some(f64::INFINITY))]);
            for bounds in bounds.chain(set.is_empty().then_some([None; 2])) {
                sheet.texts(&[&row.test, &row.equation, &row.term]).numbers(bounds).end();
            }
        }
    })
}

fn critical_values(fit: &Fit) -> String {
    sheet(["test", "equation", "criterion", "tolerance", "critical_value"], |sheet| {
        for row in &fit.critical_values {
            sheet
                .texts(&[&row.test, &row.equation, &row.criterion])
                .number(row.tolerance)
                .number(row.value.unwrap_or(f64::INFINITY))
                .end();
        }
    })
}

fn multipliers(dynamics: &[Responses]) -> String {
    sheet(["estimator", "kind", "response", "impulse", "horizon", "multiplier", "std_error"], |sheet| {
        for (estimator, row) in
            dynamics.iter().flat_map(|found| found.multipliers.iter().map(|row| (&found.estimator, row)))
        {
            sheet
                .texts(&[estimator, &row.kind, &row.response, &row.impulse])
                .count(row.horizon)
                .number(row.value)
                .number(row.std_error)
                .end();
        }
    })
}

fn roots(dynamics: &[Responses]) -> String {
    sheet(["estimator", "real", "imaginary", "modulus"], |sheet| {
        for (estimator, &(real, imaginary)) in
            dynamics.iter().flat_map(|found| found.roots.iter().map(|root| (&found.estimator, root)))
        {
            sheet.text(estimator).numbers([real, imaginary, real.hypot(imaginary)].map(Some)).end();
        }
    })
}
