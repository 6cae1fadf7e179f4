//! From a model and its data to an experiment that resembles them.
//!
//! The experiment keeps the data's own exogenous variables, takes the fitted coefficients as the
//! truth, and draws errors like the residuals. Each endogenous regressor that has no equation gets
//! a linear first stage.

mod file;
mod methods;
mod settings;
mod strength;
mod values;
mod world;

pub use settings::{CalibrationSettings, ErrorModel};

use crate::data::Table;
use crate::error::{Error, Result};
use crate::estimate::{FactoredSample, Listed};
use crate::experiment::Experiment;
use crate::experiment::observed::{ModelOnData, Observed};
use crate::experiment::plan::Plan;
use crate::fit::inspect;
use crate::study::Study;
use file::CalibratedFile;
use strength::SampleStrength;
use world::World;

/// An experiment that resembles some data, with the data that it draws on.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Calibration {
    /// Its model file, which looks for the data under [`CalibrationSettings::data_name`].
    pub text: String,
    /// The exogenous variables, the clusters and the residuals.
    pub data: Table,
    /// What the user should know of the data and of the experiment.
    pub warnings: Vec<String>,
}

impl Calibration {
    /// The experiment with its data, ready to run.
    pub fn experiment(&self) -> Result<Experiment> {
        Ok(Experiment::parse(&self.text)?.with_table(self.data.clone()))
    }
}

/// Turns a model and its data into an experiment, as `simeq calibrate` does, and checks that it
/// will run.
pub fn calibrate(experiment: &Experiment, settings: &CalibrationSettings) -> Result<Calibration> {
    if settings.copies.is_empty() || settings.copies.contains(&0) {
        return Err(Error::new(
            "`copies` needs one or more numbers, each at least 1",
        ));
    }
    let Observed {
        dataset,
        setting,
        mut warnings,
        ..
    } = experiment.observed()?;
    let ModelOnData {
        model,
        sample,
        factor,
        plan,
        ..
    } = setting;
    let factored = FactoredSample::with_factor(&model, sample, factor);
    let plan = inspect(&factored, plan).map_err(|error| experiment.quoting(error))?;
    let world = World::new(
        &factored,
        &estimates(&factored, &plan, &settings.estimator)?,
        &dataset,
    )?;
    let data = world.data(&dataset, settings.errors)?;

    let mut strengths = Vec::new();
    for equation in factored.sound_equations() {
        if equation.endogenous > 0 && equation.order_holds() && world.can_scale(equation.index) {
            strengths.extend(SampleStrength::new(equation, plan.convention));
        }
    }
    let mut file = CalibratedFile {
        source: experiment,
        world: &world,
        plan: &plan,
        settings,
        strengths: &strengths,
    };
    let mut text = checked_text(&file, &data);
    if text.is_err() {
        // Two equations' strengths may be too entangled to set apart.
        file.strengths = &[];
        text = checked_text(&file, &data);
    }
    let text =
        text.map_err(|error| error.about("this model cannot be turned into an experiment"))?;
    if file.strengths.len()
        < model
            .identification
            .iter()
            .filter(|found| found.endogenous > 0)
            .count()
    {
        warnings.push(
            "where identities or lags carry the instruments' strength it stays as fitted, which \
             overstates it"
                .into(),
        );
    }
    Ok(Calibration {
        text,
        data,
        warnings,
    })
}

/// The file's text, if it runs.
fn checked_text(file: &CalibratedFile, data: &Table) -> Result<String> {
    let text = file.text()?;
    Study::new(&Experiment::parse(&text)?.with_table(data.clone()))?;
    Ok(text)
}

/// Every coefficient of the system, by the estimator with this label or name.
fn estimates(factored: &FactoredSample, plan: &Plan, name: &str) -> Result<Vec<f64>> {
    let model = factored.model;
    let method = Listed::choose(&plan.listed, name, plan.convention)?.build()?;
    let mut coefficients = vec![0.0; model.coefficient_count()];
    for j in 0..model.equations.len() {
        let group = method.group(model, j);
        if group[0] != j {
            continue;
        }
        let outcome = match method.refusal(model, &group) {
            Some(reason) => Err(reason),
            None => method
                .estimate(factored, &group)
                .map_err(|failure| failure.to_string()),
        };
        let estimate = outcome.map_err(|reason| {
            Error::new(format!("`{name}` cannot estimate this model: {reason}"))
                .help("choose another with --estimator")
        })?;
        let estimated = model
            .coefficients()
            .filter(|coefficient| group.contains(&coefficient.equation));
        for (coefficient, value) in estimated.zip(estimate.coefficients.iter()) {
            coefficients[model.place(coefficient)] = *value;
        }
    }
    Ok(coefficients)
}
