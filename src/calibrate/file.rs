//! The model file of a calibrated experiment.

use super::settings::{CalibrationSettings, ErrorModel};
use super::strength::SampleStrength;
use super::values::{axis, listed, rounded, single, stated};
use super::world::{Relation, Role, World, sum_text};
use crate::error::Result;
use crate::estimate::Covariance;
use crate::experiment::file::writer::{self, Comment};
use crate::experiment::file::{
    AnalysisKeys, Correlations, CovarianceChoice, DesignKeys, EquationKeys, ErrorKeys,
    ExogenousKeys, Given, GridKeys, ModelFile, ModelKeys, Named, Number, OrList, OrTable,
    OriginName, PresentationKeys, items,
};
use crate::experiment::plan::Plan;
use crate::experiment::readings::DEFAULT_LEVEL;
use crate::experiment::{Experiment, SAMPLE_SIZE};
use crate::model::CoefficientId;
use crate::model::expression::spelled;
use crate::model::syntax::{self, term_name};
use crate::numeric::dot;

const REPLICATIONS: f64 = 5000.0;
const STRENGTHS: [f64; 4] = [0.25, 0.5, 1.0, 2.0];

/// The significant digits that keep a fitted value, and are few enough to read.
const COEFFICIENT_DIGITS: usize = 12;
const MOMENT_DIGITS: usize = 8;
const STRENGTH_DIGITS: usize = 4;

pub struct CalibratedFile<'a> {
    pub source: &'a Experiment,
    pub world: &'a World<'a>,
    pub plan: &'a Plan,
    pub settings: &'a CalibrationSettings,
    pub strengths: &'a [SampleStrength],
}

impl CalibratedFile<'_> {
    pub fn text(&self) -> Result<String> {
        let mut comments = Vec::new();
        let file = ModelFile {
            presentation: PresentationKeys {
                title: stated(format!("{}: calibrated", self.source.title())),
                ..PresentationKeys::default()
            },
            model: self.model(),
            analysis: self.analysis(),
            grid: GridKeys {
                parameters: stated(self.parameters(&mut comments)),
                cases: None,
            },
            design: self.design(),
            ..ModelFile::default()
        };
        let errors = match self.settings.errors {
            ErrorModel::Gaussian => "normal, with the residuals' covariance",
            ErrorModel::Resampled => "the residuals, with random signs",
        };
        let estimator = self.settings.estimator.replace(char::is_control, " ");
        let body = writer::write(&file.content(), &comments)?;
        Ok(format!(
            "# Which estimator and which interval can be trusted on data like these?\n# The \
             exogenous variables are the data's own, and the truth is what {estimator} \
             estimated.\n# The errors are {errors}.\n{body}"
        ))
    }

    fn model(&self) -> ModelKeys {
        let world = self.world;
        let mut equations = Named::new();
        for (j, relation) in world.relations.iter().enumerate() {
            equations.insert(relation.name.clone(), Given::new(self.equation(j)));
        }
        let mut keys = ModelKeys {
            data: stated(self.settings.data_name.clone()),
            equations: stated(equations),
            ..ModelKeys::default()
        };
        if !world.is_complete {
            return keys;
        }

        let model = world.model;
        let mut left_sides = Vec::new();
        for relation in &world.relations {
            let (unit, _) = model.columns[relation.outcome].linear[0];
            left_sides.push(unit);
        }
        let mut identities = Vec::new();
        for identity in &model.identities {
            let (own, own_weight) = identity.linear[0];
            left_sides.push(own);
            let right = identity.linear[1..]
                .iter()
                .map(|&(unit, weight)| (world.unit_text(unit), -weight / own_weight));
            identities.push(format!("{} = {}", world.unit_text(own), sum_text(right)));
        }
        let others = model
            .endogenous_atoms
            .iter()
            .filter(|unit| !left_sides.contains(unit));
        keys.identities = listed(identities);
        keys.endogenous = listed(others.map(|&unit| world.units[unit].name.clone()));
        keys
    }

    fn equation(&self, j: usize) -> EquationKeys {
        let relation = &self.world.relations[j];
        let mut coefficients = Named::new();
        for (&column, value) in relation.regressors.iter().zip(&relation.coefficients) {
            let value = OrTable::Plain(rounded(*value, COEFFICIENT_DIGITS).into());
            coefficients.insert(term_name(&self.world.term_text(column)), Given::new(value));
        }
        let mut keys = EquationKeys {
            formula: stated(self.formula(relation)),
            coefficients: stated(coefficients),
            ..EquationKeys::default()
        };
        if self.strengths.iter().any(|strength| strength.equation == j) {
            keys.concentration = stated(Number::Expression(self.strength_name(j)));
        }
        match self.settings.errors {
            ErrorModel::Resampled => keys.residuals = stated(self.world.residual_names[j].clone()),
            ErrorModel::Gaussian => {
                let variance = relation.residuals.norm_squared() / relation.residuals.len() as f64;
                keys.variance = stated(rounded(variance, MOMENT_DIGITS).into());
            }
        }
        keys
    }

    fn formula(&self, relation: &Relation) -> String {
        let world = self.world;
        let specification = &self.source.specification;
        let needs_list = !world.is_complete
            || world
                .model
                .equations
                .iter()
                .any(|equation| !equation.dependences.spanned.is_empty())
            || !specification.instruments.is_empty()
            || specification
                .equations
                .iter()
                .any(|equation| equation.formula.value.instruments.is_some());
        let is_first_stage =
            relation.regressors == relation.instruments && world.model.equations.len() == 1;
        let mut formula = format!(
            "{} ~ {}",
            world.term_text(relation.outcome),
            world.side_text(&relation.regressors)
        );
        if needs_list && !is_first_stage {
            formula += &format!(" | {}", world.side_text(&relation.instruments));
        }
        formula
    }

    fn analysis(&self) -> AnalysisKeys {
        let own = &self.source.file.analysis;
        let model = self.world.model;
        let is_instrumented = |coefficient: &CoefficientId| {
            model.equations[coefficient.equation]
                .layout
                .endogenous_terms()
                .contains(&coefficient.term)
        };
        let mut focus: Vec<CoefficientId> = model.estimated_coefficients().collect();
        if model
            .coefficients()
            .any(|coefficient| is_instrumented(&coefficient))
        {
            focus.retain(is_instrumented);
        }
        let mut restrictions = Vec::new();
        for restriction in model.restrictions() {
            let left = restriction.weights.iter().map(|&(coefficient, weight)| {
                (spelled(&self.coefficient_name(coefficient)), weight)
            });
            restrictions.push(format!("{} = {}", sum_text(left), restriction.value + 0.0));
        }
        let has_level = own.level.is_some() || self.plan.level != DEFAULT_LEVEL;
        AnalysisKeys {
            replications: stated(REPLICATIONS.into()),
            estimators: stated(self.estimators().into_iter().map(Given::new).collect()),
            tests: listed(self.tests()),
            focus: listed(
                focus
                    .into_iter()
                    .map(|coefficient| self.coefficient_name(coefficient)),
            ),
            level: has_level.then(|| Given::new(self.plan.level.into())),
            covariance: own
                .covariance
                .clone()
                .map(|covariance| Given::new(self.copied_covariance(covariance.value))),
            small_sample: own.small_sample.clone().map(|flag| Given::new(flag.value)),
            uncorrelated: listed(items(&own.uncorrelated).iter().map(|set| set.value.clone())),
            restrictions: listed(restrictions),
            ..AnalysisKeys::default()
        }
    }

    /// A coefficient's name in the experiment.
    fn coefficient_name(&self, coefficient: CoefficientId) -> String {
        let equation = &self.world.model.equations[coefficient.equation];
        let term = self.world.term_text(equation.regressors[coefficient.term]);
        format!("{}.{}", equation.name, term_name(&term))
    }

    /// A covariance with its cluster variable under the new name.
    pub(super) fn copied_covariance(&self, mut covariance: CovarianceChoice) -> CovarianceChoice {
        let OrTable::Table(keys) = &mut covariance else {
            return covariance;
        };
        if let Some(by) = &mut keys.by
            && let Some(place) = self
                .world
                .model
                .clusters
                .iter()
                .position(|name| *name == by.variable().value)
        {
            by.value = self.world.cluster_names[place].clone();
        }
        if let Some(lags) = &mut keys.lags {
            self.put_in_parameters(&mut lags.value);
        }
        covariance
    }

    /// The source's parameters are not copied, so an expression gets their values: all but that of
    /// the sample size, which the experiment has too.
    pub(super) fn put_in_parameters(&self, number: &mut Number) {
        let Number::Expression(text) = number else {
            return;
        };
        let Ok(mut point) = self.source.grid.common() else {
            return;
        };
        point.values.shift_remove(SAMPLE_SIZE);
        if let Ok(expr) =
            syntax::expression(text).and_then(|expr| point.resolve(&expr, &[], &[SAMPLE_SIZE]))
        {
            *number = expr
                .as_number()
                .map_or_else(|| Number::Expression(expr.to_string()), Number::from);
        }
    }

    fn strength_name(&self, equation: usize) -> String {
        let name = &self.world.relations[equation].name;
        if self.strengths.len() == 1 {
            "mu2".into()
        } else if name.chars().all(|c| c.is_ascii_alphanumeric() || c == '_') {
            format!("mu2_{name}")
        } else {
            format!("mu2_{}", equation + 1)
        }
    }

    fn parameters(&self, comments: &mut Vec<Comment>) -> Named<OrList<Number, Number>> {
        let mut parameters = Named::new();
        let mut add = |name: &str, value: OrList<Number, Number>, comment: Option<String>| {
            parameters.insert(name.to_owned(), Given::new(value));
            comments.extend(comment.map(|text| Comment {
                parameter: name.to_owned(),
                text,
            }));
        };
        let rows = self.world.relations[0].residuals.len();
        let mut times_copies = "";
        if self.settings.copies == [1] {
            add(SAMPLE_SIZE, single(Number::from(rows as f64)), None);
        } else {
            times_copies = " * copies";
            let copies = self.settings.copies.iter().map(|&copies| copies as f64);
            add(
                "copies",
                axis(copies),
                Some("How many times over each sample uses the data.".into()),
            );
            add(
                SAMPLE_SIZE,
                single(Number::Expression(format!("{rows}{times_copies}"))),
                None,
            );
        }
        if !self.strengths.is_empty() {
            add(
                "strength",
                axis(STRENGTHS),
                Some("The instruments' strength, as a multiple of what the data suggest.".into()),
            );
        }
        for SampleStrength {
            equation,
            f,
            concentration,
        } in self.strengths
        {
            let value = format!(
                "{} * strength{times_copies}",
                rounded(*concentration, STRENGTH_DIGITS)
            );
            let comment = format!(
                "The sample's F of {f:.2} overstates the strength; this is net of the noise in it."
            );
            add(
                &self.strength_name(*equation),
                single(Number::Expression(value)),
                Some(comment),
            );
        }
        parameters
    }

    fn design(&self) -> DesignKeys {
        let world = self.world;
        let from_data = ExogenousKeys {
            distribution: stated(OriginName::Data),
            ..ExogenousKeys::default()
        };
        let taken = world
            .units
            .iter()
            .filter(|unit| unit.role == Role::Data)
            .map(|unit| &unit.name);
        let mut exogenous = Named::new();
        for name in taken.chain(&world.cluster_names) {
            exogenous.insert(name.clone(), Given::new(OrTable::Table(from_data.clone())));
        }
        let mut keys = DesignKeys {
            exogenous: stated(exogenous),
            errors: self.errors().map(Given::new),
            ..DesignKeys::default()
        };
        if !world.initial.is_empty() {
            let initial = world
                .initial
                .iter()
                .map(|(name, values)| (name.clone(), Given::new(axis(values.iter().copied()))));
            keys.initial = stated(initial.collect());
            keys.burn_in = stated(0.0.into());
        }
        keys
    }

    fn errors(&self) -> Option<ErrorKeys> {
        let mut keys = ErrorKeys::default();
        match (self.settings.errors, self.plan.convention.covariance) {
            (ErrorModel::Gaussian, _) if self.world.relations.len() > 1 => {
                keys.correlation = stated(OrTable::Table(self.correlations()))
            }
            (ErrorModel::Resampled, Covariance::Cluster(by)) => {
                keys.cluster = stated(self.world.cluster_names[by].clone())
            }
            (ErrorModel::Resampled, Covariance::Hac(lags)) => {
                keys.block = stated(Number::from(lags as f64 + 1.0))
            }
            _ => return None,
        }
        Some(keys)
    }

    fn correlations(&self) -> Correlations {
        let relations = &self.world.relations;
        let mut correlations = Named::new();
        for (j, second) in relations.iter().enumerate() {
            for first in &relations[..j] {
                let scale =
                    (first.residuals.norm_squared() * second.residuals.norm_squared()).sqrt();
                let correlation = dot(&first.residuals, &second.residuals) / scale;
                let value = if correlation.is_finite() {
                    rounded(correlation, MOMENT_DIGITS)
                } else {
                    0.0
                };
                correlations.insert(
                    format!("{}.{}", first.name, second.name),
                    Given::new(OrTable::Plain(value.into())),
                );
            }
        }
        correlations
    }
}
