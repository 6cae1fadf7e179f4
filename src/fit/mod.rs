//! Estimating a model on data, with every diagnostic that applies.

mod description;
mod diagnostics;
mod estimates;
pub mod multipliers;
mod weakness;

use serde::{Deserialize, Deserializer, Serialize};

use crate::error::{Error, Result, counted};
use crate::estimate::equation::collinear_term;
use crate::estimate::leverage::Trimmings;
use crate::estimate::{Failure, Moments};
use crate::experiment::Experiment;
use crate::experiment::description::{conventions, model_lines};
use crate::experiment::observed::{Observed, Setting};
use crate::experiment::plan::{Estimation, Plan};
pub use diagnostics::TestResult;
use estimates::{Estimates, Evidence};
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
    let Setting { model, scope, sample, factor, plan } = setting;
    let (rows_in_file, rows) = (dataset.len(), dataset.rows.clone());
    drop(dataset);
    let moments = Moments::with_factor(&model, sample, factor);
    let plan = inspect(&moments, plan).map_err(|error| experiment.quoting(error))?;

    let evidence = Evidence { moments: &moments, trimmings: &Trimmings::new(&moments), rows: &rows };
    let Estimates { coefficients, dynamics, warnings: of_estimates } =
        estimates::run(&evidence, &plan, experiment.horizon()?);
    warnings.extend(description::few_clusters(&moments));
    warnings.extend(plan.cautions(&moments));
    if coefficients.is_empty() && !plan.estimations.is_empty() {
        return Err(Error::new([of_estimates, warnings].concat().join("; ")));
    }
    warnings.extend(of_estimates);
    let tests = diagnostics::run(&evidence, &plan, &mut warnings);
    let critical_values = weakness::assess(&moments, &plan, &mut warnings);
    Ok(Fit {
        program_version: env!("CARGO_PKG_VERSION").into(),
        title: experiment.title(),
        model: [model_lines(&experiment.specification), description::lines(&moments, &scope)].concat(),
        conventions: conventions(&plan, &model),
        level: plan.level,
        observations: moments.sample.n,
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
pub fn inspect(moments: &Moments, plan: Result<Plan>) -> Result<Plan> {
    let model = moments.model;
    for (j, stated) in model.equations.iter().enumerate() {
        if stated.layout.regressors() < moments.sample.n
            && matches!(moments.equation(j), Err(Failure::Collinear))
            && let Some(term) = collinear_term(&moments.factor, &stated.layout)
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
        let equation = moments.equation(j).map_err(|failure| fault(failure.to_string()))?;
        let uses =
            |e: &&Estimation| e.method.means.is_some() && e.groups.iter().any(|group| group.equations.contains(&j));
        if plan.estimations.iter().filter(uses).count() == 0 {
            continue;
        }
        if equation.spare() < 1.0 {
            let counts = (counted(stated.instruments.len(), "instrument"), counted(moments.sample.n, "observation"));
            return Err(fault(format!("there are {} for only {}, so instrumenting would be OLS", counts.0, counts.1))
                .help("use fewer instruments"));
        }
        if let Some(place) = equation.reproduced {
            let name = &stated.terms[stated.layout.endogenous_terms()[place]].name;
            return Err(fault(format!("the instruments reproduce `{name}` exactly, so instrumenting it would be OLS"))
                .help(
                    "remove the instruments that add up to it; if it is exogenous, list it as an instrument itself",
                ));
        }
    }
    Ok(plan)
}
