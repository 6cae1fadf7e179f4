//! What can be said of a model without running it: identification, reduced form, strength, dynamics.

use std::sync::Arc;

use crate::error::{Error, Result};
use crate::estimate::families::least_squares;
use crate::estimate::options::Options;
use crate::estimate::{Convention, FactoredSample};
use crate::experiment::observed::{ModelOnData, Observed};
use crate::experiment::warnings::model_warnings;
use crate::experiment::{Experiment, StatedModel};
use crate::fit::multipliers::responses;
use crate::inference::strength::cragg_donald_f;
use crate::model::Model;
use crate::model::structure::{ReducedForm, generic_coefficients, structural_form};
use crate::simulate::Strength;
use crate::store::fit::Responses;
use crate::study::{PilotEffort, Study};

pub struct Analysis {
    pub title: String,
    /// The model; in a grid, that of the first cell with each distinct verdict, which it names.
    pub models: Vec<(String, Arc<Model>)>,
    /// The coefficients that the reduced form and the dynamics are at.
    pub coefficients: Option<Coefficients>,
    pub reduced_form: Option<ReducedForm>,
    pub responses: Option<Responses>,
    /// The population strength in each cell.
    pub strengths: Vec<(String, Strength)>,
    /// The Cragg-Donald F of each equation in the data.
    pub sample_strengths: Vec<(String, f64)>,
    pub warnings: Vec<String>,
    /// What keeps the file from being run, although its model could be analysed.
    pub fault: Option<Error>,
}

pub struct Coefficients {
    pub origin: &'static str,
    values: Vec<f64>,
    omitted: Vec<Vec<f64>>,
}

impl Analysis {
    pub fn is_identified(&self) -> bool {
        self.models.iter().all(|(_, model)| model.identification.iter().all(|found| found.identified_by.is_some()))
    }
}

pub fn analyse(experiment: &Experiment) -> Result<Analysis> {
    let mut analysis = Analysis {
        title: experiment.title(),
        models: Vec::new(),
        coefficients: None,
        reduced_form: None,
        responses: None,
        strengths: Vec::new(),
        sample_strengths: Vec::new(),
        warnings: Vec::new(),
        fault: None,
    };
    let filled = if experiment.is_simulation() {
        of_design(experiment, &mut analysis)
    } else {
        of_model(experiment, &mut analysis)
    };
    filled.map_err(|error| experiment.quoting(error))?;
    let model = &analysis.models[0].1;
    let generic = generic_coefficients(model);
    let (values, omitted) =
        analysis.coefficients.as_ref().map_or((&*generic, &[][..]), |known| (&known.values, &known.omitted));
    if model.loadings.is_ok() {
        analysis.reduced_form = ReducedForm::new(&structural_form(model, values, omitted), &model.endogenous_atoms);
        if analysis.reduced_form.is_none() {
            analysis.fault.get_or_insert_with(|| {
                Error::new("the system is singular at these coefficients, so it has no reduced form")
            });
        }
    }
    if analysis.coefficients.is_some() && model.longest_lag() > 0 {
        analysis.responses = responses(model, values, omitted, None, experiment.horizon()?);
    }
    Ok(analysis)
}

fn of_design(experiment: &Experiment, analysis: &mut Analysis) -> Result<()> {
    let (axes, mut verdicts) = (experiment.grid.axes(), Vec::new());
    let describe = |index| Ok::<_, Error>(experiment.grid.point(index)?.describe(|name| axes.contains(&name)));
    for index in 0..experiment.grid.len() {
        let point = experiment.grid.point(index)?;
        let stated = experiment.simulated_model(&point)?;
        // A design that can be drawn knows the dependences among the terms.
        let drawn = experiment.unscaled_simulator(&point, &stated, experiment.sampler());
        let model = drawn.map_or(stated.model, |simulator| simulator.model);
        let verdict: Vec<_> = model
            .identification
            .iter()
            .map(|found| (found.identified_by.is_some(), found.overidentification > 0))
            .collect();
        if !verdicts.contains(&verdict) {
            verdicts.push(verdict);
            analysis.models.push((describe(index)?, model));
        }
    }
    let point = experiment.grid.point(0)?;

    if let Ok(simulator) = experiment.simulator(&point, experiment.sampler()) {
        let (values, omitted) = (simulator.truth().to_vec(), simulator.omitted().to_vec());
        analysis.coefficients = Some(Coefficients { origin: "the true coefficients", values, omitted });
    }
    match Study::with_effort(experiment, PilotEffort::Full) {
        Ok(study) => {
            for (index, outline) in study.outlines.into_iter().enumerate() {
                let cell = describe(index)?;
                analysis.strengths.extend(outline.strengths.into_iter().map(|strength| (cell.clone(), strength)));
            }
            analysis.warnings = study.about.warnings;
        }
        Err(error) => analysis.fault = Some(error),
    }
    Ok(())
}

/// A model with data, with stated coefficients, or with neither.
fn of_model(experiment: &Experiment, analysis: &mut Analysis) -> Result<()> {
    let point = experiment.grid.point(0)?;
    if !experiment.has_data() {
        let StatedModel { model, truth, notes } = experiment.stated_model(&point)?;
        analysis.coefficients = truth.map(|truth| Coefficients {
            origin: "the stated coefficients",
            values: truth.values.coefficients.to_vec(),
            omitted: truth.values.omitted,
        });
        analysis.warnings = [experiment.specification.warnings(), model_warnings(&model), notes].concat();
        analysis.models.push((String::new(), Arc::new(model)));
        return Ok(());
    }
    let Observed { setting, warnings, .. } = experiment.observe(&point)?;
    let ModelOnData { model, sample, factor, plan, .. } = setting;
    analysis.warnings = warnings;
    analysis.fault = plan.err();
    let factored = FactoredSample::with_factor(&model, sample, factor);
    let equations = (0..model.equations.len()).filter_map(|j| factored.equation(j).ok()?.instrumented().ok());
    let instrumented = equations.filter(|equation| equation.endogenous > 0 && equation.excluded >= equation.endogenous);
    analysis.sample_strengths =
        instrumented.filter_map(|e| Some((e.stated.name.clone(), cragg_donald_f(e).ok()?))).collect();
    let method = least_squares::two_stage(&Options::plain(Convention::CLASSICAL))?;
    let all: Vec<usize> = (0..model.equations.len()).collect();
    let estimate = method.refusal(&model, &all).is_none().then(|| method.estimate(&factored, &all).ok()).flatten();
    analysis.coefficients = estimate.map(|found| Coefficients {
        origin: "the 2SLS estimates",
        values: found.coefficients.to_vec(),
        omitted: Vec::new(),
    });
    analysis.models.push((String::new(), Arc::new(model)));
    Ok(())
}
