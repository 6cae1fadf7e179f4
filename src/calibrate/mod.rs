//! From a model and its data to an experiment that resembles them.
//!
//! The experiment keeps the data's own exogenous variables, takes the fitted coefficients as the
//! truth, and draws errors like the residuals. Each endogenous regressor that has no equation gets
//! a linear first stage.

mod text;
mod world;

use world::World;

use crate::data::DataTable;
use crate::error::{Error, Result};
use crate::estimate::Listed;
use crate::estimate::{EquationSample, FactoredSample};
use crate::experiment::Experiment;
use crate::experiment::observed::{ModelOnData, Observed};
use crate::experiment::plan::Plan;
use crate::fit::inspect;
use crate::inference::strength::{cragg_donald_f, effective_f};
use crate::study::Study;

pub struct Settings {
    /// The label or name of the estimator whose estimates become the truth.
    pub estimator: String,
    /// Whether errors are normal, and not the residuals with random signs.
    pub gaussian: bool,
    /// How many times over the data are used in each sample; several values make an axis.
    pub copies: Vec<usize>,
    /// The name under which the experiment will find its data.
    pub data_name: String,
}

pub struct Calibration {
    pub experiment: String,
    pub data: DataTable,
    pub warnings: Vec<String>,
}

/// An equation's instrument strength in the data.
struct Estimated {
    equation: usize,
    f: f64,
    concentration: f64,
}

/// The concentration parameter without the part of the sample's that is noise.
///
/// k F has a mean of about k more than the concentration, or k - m + 1 for the weakest combination
/// of m regressors. Under a robust covariance the noise is larger by F over the effective F.
fn strength(equation: EquationSample, plan: &Plan) -> Option<Estimated> {
    let (k, f) = (equation.excluded as f64, cragg_donald_f(equation).ok()?);
    let robust = (equation.endogenous == 1 && !plan.convention.is_classical())
        .then(|| effective_f(equation, plan.convention).ok())
        .flatten();
    let noise = (equation.overidentification() + 1) as f64 * robust.map_or(1.0, |effective| f / effective.statistic);
    let unbiased = k * f * (1.0 - 2.0 / equation.residual_df()) - noise;
    // An estimate at or below zero would leave no strength to vary.
    Some(Estimated { equation: equation.index, f, concentration: unbiased.max((0.1 * k * f).min(1.0)) })
}

fn estimates(factored: &FactoredSample, plan: &Plan, name: &str) -> Result<Vec<f64>> {
    let model = factored.model;
    let method = Listed::choose(&plan.listed, name, plan.convention)?.build()?;
    let mut coefficients = vec![0.0; model.coefficient_count()];
    for j in 0..model.equations.len() {
        let group = method.group(model, j);
        let failed = |reason: String| {
            Error::new(format!("`{name}` cannot estimate this model: {reason}")).help("choose another with --estimator")
        };
        if group[0] == j {
            let estimate = method
                .refusal(model, &group)
                .map_or_else(|| method.estimate(factored, &group).map_err(|f| f.to_string()), Err)
                .map_err(failed)?;
            let estimated = model.coefficients().filter(|coefficient| group.contains(&coefficient.equation));
            estimated
                .zip(&*estimate.coefficients)
                .for_each(|(coefficient, value)| coefficients[model.place(coefficient)] = *value);
        }
    }
    Ok(coefficients)
}

/// Calibrates, and checks that the experiment will run.
pub fn calibrate(experiment: &Experiment, settings: &Settings) -> Result<Calibration> {
    let Observed { dataset, setting, mut warnings, .. } = experiment.observed()?;
    let ModelOnData { model, sample, factor, plan, .. } = setting;
    let factored = FactoredSample::with_factor(&model, sample, factor);
    let plan = inspect(&factored, plan).map_err(|error| experiment.quoting(error))?;
    let world = World::new(&factored, &estimates(&factored, &plan, &settings.estimator)?, &dataset)?;
    let instrumented = (0..model.equations.len()).filter_map(|j| factored.equation(j).ok());
    let scalable = instrumented.filter(|e| e.endogenous > 0 && e.excluded >= e.endogenous && world.can_scale(e.index));
    let strengths: Vec<Estimated> = scalable.filter_map(|equation| strength(equation, &plan)).collect();

    let data = world.data(&dataset, settings.gaussian)?;
    let candidate = |strengths: &[Estimated]| {
        let text = text::Writer { source: experiment, world: &world, plan: &plan, settings, strengths }.write();
        Study::new(&Experiment::parse(&text)?.with_table(data.clone())).map(|_| (text, strengths.len()))
    };
    // Two equations' strengths may be too entangled to set apart.
    let written = candidate(&strengths).or_else(|_| candidate(&[]));
    let (text, scaled) = written.map_err(|error| error.about("this model cannot be turned into an experiment"))?;
    if scaled < model.identification.iter().filter(|found| found.endogenous > 0).count() {
        warnings.push(
            "where identities or lags carry the instruments' strength it stays as fitted, which overstates it".into(),
        );
    }
    Ok(Calibration { experiment: text, data, warnings })
}
