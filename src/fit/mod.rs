//! Estimating a model on data, with every diagnostic that applies.

mod description;
mod diagnostics;
mod estimates;
pub mod multipliers;
mod weakness;

use serde::{Deserialize, Deserializer, Serialize};

use crate::error::{Error, Result, counted};
use crate::estimate::coordinates::collinear_term;
use crate::estimate::leverage::Trimmings;
use crate::estimate::{FactoredSample, Failure};
use crate::experiment::Experiment;
use crate::experiment::description::{conventions, model_lines};
use crate::experiment::observed::{ModelOnData, Observed};
use crate::experiment::plan::{Estimation, Plan};
pub use diagnostics::TestResult;
use estimates::{Estimates, FitData};
use multipliers::Responses;
pub use weakness::CriticalValue;

/// A model estimated on data. Displaying it gives the tables that `simeq fit` prints.
#[derive(Debug, Deserialize, Serialize)]
pub struct Fit {
    /// The version that estimated it, which a later one that redraws its report leaves as it is.
    pub(crate) program_version: String,
    pub(crate) title: String,
    pub(crate) model: Vec<String>,
    pub(crate) conventions: Vec<String>,
    pub(crate) level: f64,
    pub(crate) observations: usize,
    /// The rows that were dropped as incomplete, and for their leverage.
    pub(crate) dropped_rows: usize,
    #[serde(default)]
    pub(crate) singletons: usize,
    pub(crate) warnings: Vec<String>,
    pub(crate) coefficients: Vec<Coefficient>,
    pub(crate) tests: Vec<TestResult>,
    pub(crate) critical_values: Vec<CriticalValue>,
    pub(crate) dynamics: Vec<Responses>,
}

/// One estimator's estimate of one coefficient: a row of coefficients.csv.
#[derive(Clone, Debug, Deserialize, Serialize)]
#[non_exhaustive]
pub struct Coefficient {
    /// The estimator's label.
    pub estimator: String,
    /// The equation's name.
    pub equation: String,
    /// The term's name.
    pub term: String,
    /// The estimate.
    pub estimate: f64,
    /// Its standard error. Where a warning says that there is none, this and the interval are NaN.
    #[serde(deserialize_with = "nan_if_null")]
    pub std_error: f64,
    /// The t ratio against zero; `None` where the standard error is zero.
    pub statistic: Option<f64>,
    /// Its two-sided p-value.
    pub p_value: Option<f64>,
    /// The lower end of the confidence interval.
    #[serde(deserialize_with = "nan_if_null")]
    pub lower: f64,
    /// The upper end.
    #[serde(deserialize_with = "nan_if_null")]
    pub upper: f64,
}

/// JSON has no NaN, and writes null for it.
fn nan_if_null<'de, D: Deserializer<'de>>(deserializer: D) -> Result<f64, D::Error> {
    Ok(Option::<f64>::deserialize(deserializer)?.unwrap_or(f64::NAN))
}

impl Fit {
    /// Every estimate, estimator by estimator.
    pub fn coefficients(&self) -> &[Coefficient] {
        &self.coefficients
    }

    /// What the user should know: dropped rows, failed estimators, weak instruments.
    pub fn warnings(&self) -> &[String] {
        &self.warnings
    }
}

/// Estimates a model on its data.
pub fn fit(experiment: &Experiment) -> Result<Fit> {
    let Observed { dataset, setting, singletons, mut warnings } = experiment.observed()?;
    let ModelOnData { model, scope, sample, factor, plan } = setting;
    let (rows_in_file, rows) = (dataset.len(), dataset.rows.clone());
    drop(dataset);
    let factored = FactoredSample::with_factor(&model, sample, factor);
    let plan = inspect(&factored, plan).map_err(|error| experiment.quoting(error))?;

    let data = FitData { factored: &factored, trimmings: &Trimmings::new(&factored), rows: &rows };
    let Estimates { coefficients, dynamics, warnings: of_estimates } =
        estimates::run(&data, &plan, experiment.horizon()?);
    warnings.extend(description::few_clusters(&factored));
    warnings.extend(plan.cautions(&factored));
    if coefficients.is_empty() && !plan.estimations.is_empty() {
        return Err(Error::new([of_estimates, warnings].concat().join("; ")));
    }
    warnings.extend(of_estimates);
    let tests = diagnostics::run(&data, &plan, &mut warnings);
    let critical_values = weakness::assess(&factored, &plan, &mut warnings);
    Ok(Fit {
        program_version: env!("CARGO_PKG_VERSION").into(),
        title: experiment.title(),
        model: [model_lines(&experiment.specification), description::lines(&factored, &scope)].concat(),
        conventions: conventions(&plan, &model),
        level: plan.level,
        observations: factored.sample.n,
        dropped_rows: rows_in_file - rows.len() - singletons,
        singletons,
        warnings,
        coefficients,
        tests,
        critical_values,
        dynamics,
    })
}

/// The plan, unless an equation means nothing on these data. Collinear regressors come first, as
/// they may be why there is no plan.
pub fn inspect(factored: &FactoredSample, plan: Result<Plan>) -> Result<Plan> {
    let model = factored.model;
    for (j, stated) in model.equations.iter().enumerate() {
        if stated.layout.regressors() < factored.sample.n
            && matches!(factored.equation(j), Err(Failure::Collinear))
            && let Some(term) = collinear_term(&factored.factor, &stated.layout)
        {
            let message = format!(
                "in equation `{}`, `{}` is collinear with the other regressors in these data",
                stated.name, stated.terms[term].name
            );
            return Err(Error::new(message).at(&stated.span).help("remove it, or one of them"));
        }
    }
    let plan = plan?;
    for (j, stated) in model.equations.iter().enumerate() {
        let fault = |message: String| Error::new(format!("in equation `{}`, {message}", stated.name)).at(&stated.span);
        let equation = factored.equation(j).map_err(|failure| fault(failure.to_string()))?;
        let uses = |e: &&Estimation| e.method.identified_by.is_some() && e.estimates(j);
        if plan.estimations.iter().filter(uses).count() == 0 {
            continue;
        }
        if equation.residual_df() < 1.0 {
            let counts = (counted(stated.instruments.len(), "instrument"), counted(factored.sample.n, "observation"));
            return Err(fault(format!("there are {} for only {}, so instrumenting would be OLS", counts.0, counts.1))
                .help("use fewer instruments"));
        }
        if let Some(place) = equation.coordinates().reproduced {
            let name = &stated.terms[stated.layout.endogenous_terms()[place]].name;
            return Err(fault(format!("the instruments reproduce `{name}` exactly, so instrumenting it would be OLS"))
                .help(
                    "remove the instruments that add up to it; if it is exogenous, list it as an instrument itself",
                ));
        }
    }
    Ok(plan)
}
