//! What can be said of a model without running it: identification, reduced form, strength,
//! dynamics.

use std::sync::Arc;

use crate::data::Table;
use crate::error::{Error, Result};
use crate::estimate::families::least_squares;
use crate::estimate::options::Options;
use crate::estimate::{Convention, FactoredSample};
use crate::experiment::observed::{ModelOnData, Observed};
use crate::experiment::warnings::model_warnings;
use crate::experiment::{Experiment, StatedModel};
use crate::fit::multipliers::responses;
use crate::inference::strength::cragg_donald_f;
use crate::model::Identification;
use crate::model::Model;
use crate::model::structure::{ReducedForm, generic_coefficients, structural_form};
use crate::simulate::Strength;
use crate::store::columns::{Columns, Sheet};
use crate::store::fit::Responses;
use crate::study::{PilotEffort, Study};

/// What [`check`] found. Displaying it gives what `simeq check` prints.
#[derive(Debug, Default)]
pub struct Analysis {
    pub(crate) title: String,
    /// The model; in a grid, that of the first cell with each distinct verdict.
    pub(crate) models: Vec<OfCell<Arc<Model>>>,
    /// The coefficients that the reduced form and the dynamics are at.
    pub(crate) coefficients: Option<KnownCoefficients>,
    pub(crate) reduced_form: Option<ReducedForm>,
    pub(crate) responses: Option<Responses>,
    pub(crate) strengths: Vec<OfCell<Strength>>,
    /// Each equation's name, and its Cragg-Donald F in the data.
    pub(crate) sample_strengths: Vec<(String, f64)>,
    pub(crate) warnings: Vec<String>,
    pub(crate) fault: Option<Error>,
}

/// Something with its cell in words, which are none outside a grid.
#[derive(Debug)]
pub(crate) struct OfCell<T> {
    pub cell: String,
    pub found: T,
}

#[derive(Debug)]
pub(crate) struct KnownCoefficients {
    pub origin: &'static str,
    values: Vec<f64>,
    omitted: Vec<Vec<f64>>,
}

/// Validates a file and analyses its model, as `simeq check` does.
pub fn check(experiment: &Experiment) -> Result<Analysis> {
    let mut analysis = Analysis {
        title: experiment.title(),
        ..Analysis::default()
    };
    experiment.scripts()?;
    let added = if experiment.is_simulation() {
        analysis.add_design(experiment)
    } else if experiment.has_data() {
        analysis.add_data(experiment)
    } else {
        analysis.add_model(experiment)
    };
    added.map_err(|error| experiment.quoting(error))?;
    analysis.solve(experiment)?;
    Ok(analysis)
}

impl Analysis {
    /// Whether every equation is identified, in every cell.
    pub fn is_identified(&self) -> bool {
        self.models.iter().all(|model| model.found.is_identified())
    }

    /// What keeps the file from being run or fitted, although its model could be analysed.
    pub fn fault(&self) -> Option<&Error> {
        self.fault.as_ref()
    }

    /// What is odd about the model, the design or the data.
    pub fn warnings(&self) -> &[String] {
        &self.warnings
    }

    /// Each equation's `verdict`, and its numbers of `endogenous` regressors, `excluded`
    /// instruments and over-identifying restrictions. In a grid, the first `cell` with each
    /// distinct verdict has rows.
    pub fn identification_table(&self) -> Table {
        struct EquationRow<'a> {
            cell: &'a str,
            equation: &'a str,
            found: &'a Identification,
        }
        let mut rows = Vec::new();
        for OfCell { cell, found: model } in &self.models {
            for (equation, found) in model.equations.iter().zip(&model.identification) {
                rows.push(EquationRow {
                    cell,
                    equation: &equation.name,
                    found,
                });
            }
        }
        let mut columns: Columns<EquationRow> = Columns::new();
        columns.text("cell", |row| row.cell);
        columns.text("equation", |row| row.equation);
        columns.composed("verdict", |row| row.found.verdict());
        columns.count("endogenous", |row| row.found.endogenous);
        columns.count("excluded", |row| row.found.excluded);
        columns.count("overidentification", |row| row.found.overidentification);
        Sheet { columns, rows }.table()
    }

    /// A design's population `concentration`, `first_stage_f` and `partial_r2`, by `cell` and
    /// `equation`.
    pub fn strength_table(&self) -> Table {
        let mut columns: Columns<&OfCell<Strength>> = Columns::new();
        columns.text("cell", |row| &row.cell);
        columns.text("equation", |row| &row.found.equation);
        columns.number("concentration", |row| row.found.concentration);
        columns.number("first_stage_f", |row| row.found.first_stage_f);
        columns.number("partial_r2", |row| row.found.partial_r2);
        Sheet {
            columns,
            rows: self.strengths.iter().collect(),
        }
        .table()
    }

    fn add_design(&mut self, experiment: &Experiment) -> Result<()> {
        let grid = &experiment.grid;
        for index in 0..grid.len() {
            let point = grid.point(index)?;
            let stated = experiment.simulated_model(&point)?;
            // A design that can be drawn knows the dependences among the terms.
            let drawn = experiment.unscaled_simulator(&point, &stated, experiment.sampler());
            let model = drawn.map_or(stated.model, |simulator| simulator.model);
            if !self
                .models
                .iter()
                .any(|known| has_same_verdicts(&known.found, &model))
            {
                self.models.push(OfCell {
                    cell: grid.describe(&point),
                    found: model,
                });
            }
        }
        if let Ok(simulator) = experiment.simulator(&grid.point(0)?, experiment.sampler()) {
            self.coefficients = Some(KnownCoefficients {
                origin: "the true coefficients",
                values: simulator.truth().to_vec(),
                omitted: simulator.omitted().to_vec(),
            });
        }
        match Study::with_effort(experiment, PilotEffort::Full) {
            Ok(study) => {
                for (index, outline) in study.outlines.into_iter().enumerate() {
                    let cell = grid.describe(&grid.point(index)?);
                    self.strengths
                        .extend(outline.strengths.into_iter().map(|found| OfCell {
                            cell: cell.clone(),
                            found,
                        }));
                }
                self.warnings = study.about.warnings;
            }
            Err(error) => self.fault = Some(error),
        }
        Ok(())
    }

    /// A model with neither a design nor data.
    fn add_model(&mut self, experiment: &Experiment) -> Result<()> {
        let StatedModel {
            model,
            truth,
            notes,
        } = experiment.stated_model(&experiment.grid.point(0)?)?;
        self.coefficients = truth.map(|truth| KnownCoefficients {
            origin: "the stated coefficients",
            values: truth.values.coefficients.to_vec(),
            omitted: truth.values.omitted,
        });
        self.warnings = [
            experiment.specification.warnings(),
            model_warnings(&model),
            notes,
        ]
        .concat();
        self.models.push(OfCell {
            cell: String::new(),
            found: Arc::new(model),
        });
        Ok(())
    }

    fn add_data(&mut self, experiment: &Experiment) -> Result<()> {
        let Observed {
            setting, warnings, ..
        } = experiment.observe(&experiment.grid.point(0)?)?;
        let ModelOnData {
            model,
            sample,
            factor,
            plan,
            ..
        } = setting;
        self.warnings = warnings;
        self.fault = plan.err();

        let factored = FactoredSample::with_factor(&model, sample, factor);
        for equation in factored.sound_equations() {
            if equation.instrumented().is_ok()
                && equation.endogenous > 0
                && equation.order_holds()
                && let Ok(f) = cragg_donald_f(equation)
            {
                self.sample_strengths
                    .push((equation.stated.name.clone(), f));
            }
        }
        let method = least_squares::two_stage(&Options::plain(Convention::CLASSICAL))?;
        let all: Vec<usize> = (0..model.equations.len()).collect();
        if method.refusal(&model, &all).is_none()
            && let Ok(estimate) = method.estimate(&factored, &all)
        {
            self.coefficients = Some(KnownCoefficients {
                origin: "the 2SLS estimates",
                values: estimate.coefficients.to_vec(),
                omitted: Vec::new(),
            });
        }
        self.models.push(OfCell {
            cell: String::new(),
            found: Arc::new(model),
        });
        Ok(())
    }

    /// Adds the first model's reduced form and, if its coefficients are known, its dynamics.
    fn solve(&mut self, experiment: &Experiment) -> Result<()> {
        let model = &self.models[0].found;
        if !model.generated.is_empty() {
            // The equations are then not what makes the variables.
            return Ok(());
        }
        if model.loadings.is_ok() {
            let form = match &self.coefficients {
                Some(known) => structural_form(model, &known.values, &known.omitted),
                None => structural_form(model, &generic_coefficients(model), &[]),
            };
            self.reduced_form = ReducedForm::new(&form, &model.endogenous_atoms);
            if self.reduced_form.is_none() && self.fault.is_none() {
                self.fault = Some(Error::new(
                    "the system is singular at these coefficients, so it has no reduced form",
                ));
            }
        }
        if let Some(known) = &self.coefficients
            && model.longest_lag() > 0
        {
            self.responses = responses(
                model,
                &known.values,
                &known.omitted,
                None,
                experiment.horizon()?,
            );
        }
        Ok(())
    }
}

/// Whether each equation is under-identified, exactly identified or over-identified in both.
fn has_same_verdicts(first: &Model, second: &Model) -> bool {
    let mut pairs = first.identification.iter().zip(&second.identification);
    pairs.all(|(a, b)| {
        a.identified_by.is_some() == b.identified_by.is_some()
            && (a.overidentification > 0) == (b.overidentification > 0)
    })
}
