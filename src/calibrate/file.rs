//! The model file of a calibrated experiment.

use super::grid::{CalibratedGrid, by_world, chosen};
use super::relation::Relation;
use super::replica::{Replica, Role, sum_text};
use super::residuals::ResidualColumns;
use super::settings::{CalibrationSettings, ErrorModel};
use super::strength::SampleStrength;
use super::values::{axis, listed, rounded, single, stated};
use super::world::World;
use crate::error::Result;
use crate::estimate::Covariance;
use crate::experiment::file::writer::{self};
use crate::experiment::file::{
    AnalysisKeys, Correlations, CovarianceChoice, DesignKeys, EquationKeys, ErrorKeys,
    ExogenousKeys, Given, ModelFile, ModelKeys, Named, Number, OrTable, OriginName,
    PresentationKeys, items,
};
use crate::experiment::file::{GridKeys, LawName, VerdictKeys, keys_of};
use crate::experiment::plan::Plan;
use crate::experiment::readings::DEFAULT_LEVEL;
use crate::experiment::{Experiment, SAMPLE_SIZE};
use crate::model::CoefficientId;
use crate::model::expression::spelled;
use crate::model::syntax;
use crate::model::tokens::term_name;
use crate::numeric::{dot, norm};

/// For one world, and for each of several. A coverage then has a Monte Carlo error of at most 0.005,
/// which is small beside what decides a verdict.
const REPLICATIONS: f64 = 5000.0;
const REPLICATIONS_PER_WORLD: f64 = 2000.0;

/// The significant digits that keep a fitted value, and are few enough to read.
const COEFFICIENT_DIGITS: usize = 12;
const MOMENT_DIGITS: usize = 8;

pub struct CalibratedFile<'a> {
    pub source: &'a Experiment,
    pub replica: &'a Replica<'a>,
    pub plan: &'a Plan,
    pub settings: &'a CalibrationSettings,
    pub strengths: &'a [SampleStrength],
    pub worlds: &'a [World],
    pub residuals: &'a ResidualColumns,
    /// The clustering whose rows share their multipliers.
    pub clustering: Option<usize>,
}

impl CalibratedFile<'_> {
    pub fn text(&self, verdict: Option<VerdictKeys>) -> Result<String> {
        let mut comments = Vec::new();
        let file = ModelFile {
            presentation: PresentationKeys {
                title: stated(format!("{}: calibrated", self.source.title())),
                verdict: verdict.map(Given::new),
                ..PresentationKeys::default()
            },
            model: self.model(),
            analysis: self.analysis(),
            grid: self.with_own_parameters(self.grid().keys(&mut comments))?,
            design: self.design(),
            ..ModelFile::default()
        };
        let truth = match &self.settings.estimator {
            Some(name) => format!(
                "the truth is what {} estimated",
                name.replace(char::is_control, " ")
            ),
            None => "each case is a world that the data leave plausible".to_owned(),
        };
        let errors = match self.settings.errors {
            ErrorModel::Gaussian => "normal, with the residuals' covariance",
            ErrorModel::Resampled => "the residuals, times random draws with mean 0 and variance 1",
        };
        let body = writer::write(&file.content(), &comments)?;
        Ok(format!(
            "# Which estimator and which interval can be trusted on data like these?\n# The \
             exogenous variables are the data's own, and {truth}.\n# The errors are \
             {errors}.\n{body}"
        ))
    }

    pub fn grid(&self) -> CalibratedGrid<'_> {
        CalibratedGrid {
            relations: &self.replica.relations,
            settings: self.settings,
            strengths: self.strengths,
            worlds: self.worlds,
        }
    }

    /// Adds the source's parameters, where a user's function may read them and their names are free.
    fn with_own_parameters(&self, mut keys: GridKeys) -> Result<GridKeys> {
        if !self.source.has_external_methods() {
            return Ok(keys);
        }
        let Some(parameters) = &mut keys.parameters else {
            return Ok(keys);
        };
        for (name, value) in self.source.grid.common()?.values {
            let is_taken = parameters.value.contains_key(&name)
                || self.replica.names.contains(&name)
                || items(&keys.cases)
                    .iter()
                    .any(|case| case.value.contains_key(&name))
                || keys_of::<ModelFile>().contains(&name);
            if !is_taken {
                parameters
                    .value
                    .insert(name, Given::new(single(value.into())));
            }
        }
        Ok(keys)
    }

    fn model(&self) -> ModelKeys {
        let replica = self.replica;
        let mut equations = Named::new();
        for (j, relation) in replica.relations.iter().enumerate() {
            equations.insert(relation.name.clone(), Given::new(self.equation(j)));
        }
        let mut keys = ModelKeys {
            data: stated(self.settings.data_name.clone()),
            equations: stated(equations),
            ..ModelKeys::default()
        };
        if !replica.is_complete {
            return keys;
        }

        let model = replica.model;
        let mut left_sides = Vec::new();
        for relation in &replica.relations {
            let (unit, _) = model.columns[relation.outcome].linear[0];
            left_sides.push(unit);
        }
        let mut identities = Vec::new();
        for identity in &model.identities {
            let (own, own_weight) = identity.linear[0];
            left_sides.push(own);
            let right = identity.linear[1..]
                .iter()
                .map(|&(unit, weight)| (replica.unit_text(unit), -weight / own_weight));
            identities.push(format!("{} = {}", replica.unit_text(own), sum_text(right)));
        }
        let others = model
            .endogenous_atoms
            .iter()
            .filter(|unit| !left_sides.contains(unit));
        keys.identities = listed(identities);
        keys.endogenous = listed(others.map(|&unit| replica.units[unit].name.clone()));
        keys
    }

    fn equation(&self, j: usize) -> EquationKeys {
        let relation = &self.replica.relations[j];
        let mut coefficients = Named::new();
        for (term, &column) in relation.regressors.iter().enumerate() {
            let values = self
                .worlds
                .iter()
                .map(|world| rounded(world.relations[j].coefficients[term], COEFFICIENT_DIGITS));
            let value = OrTable::Plain(by_world(values));
            coefficients.insert(
                term_name(&self.replica.term_text(column)),
                Given::new(value),
            );
        }
        let mut keys = EquationKeys {
            formula: stated(self.formula(relation)),
            coefficients: stated(coefficients),
            ..EquationKeys::default()
        };
        if self.strengths.iter().any(|strength| strength.equation == j) {
            keys.concentration = stated(Number::Expression(self.grid().strength_name(j)));
        }
        match self.settings.errors {
            ErrorModel::Resampled => {
                let names = &self.residuals.names[j];
                let is_one = names.iter().all(|name| *name == names[0]);
                keys.residuals = stated(if is_one {
                    names[0].clone()
                } else {
                    chosen(names.iter().map(|name| spelled(name)))
                });
            }
            ErrorModel::Gaussian => {
                let variances = self.worlds.iter().map(|world| {
                    let residuals = &world.relations[j].residuals;
                    rounded(
                        residuals.norm_squared() / residuals.len() as f64,
                        MOMENT_DIGITS,
                    )
                });
                keys.variance = stated(by_world(variances));
            }
        }
        keys
    }

    fn formula(&self, relation: &Relation) -> String {
        let replica = self.replica;
        let specification = &self.source.specification;
        let needs_list = !replica.is_complete
            || replica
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
            relation.regressors == relation.instruments && replica.model.equations.len() == 1;
        let mut formula = format!(
            "{} ~ {}",
            replica.term_text(relation.outcome),
            replica.side_text(&relation.regressors)
        );
        if needs_list && !is_first_stage {
            formula += &format!(" | {}", replica.side_text(&relation.instruments));
        }
        formula
    }

    fn analysis(&self) -> AnalysisKeys {
        let own = &self.source.file.analysis;
        let model = self.replica.model;
        let mut restrictions = Vec::new();
        for restriction in model.restrictions() {
            let left = restriction.weights.iter().map(|&(coefficient, weight)| {
                (spelled(&self.coefficient_name(coefficient)), weight)
            });
            restrictions.push(format!("{} = {}", sum_text(left), restriction.value + 0.0));
        }
        let has_level = own.level.is_some() || self.plan.level != DEFAULT_LEVEL;
        AnalysisKeys {
            replications: stated(
                if self.worlds.len() > 1 {
                    REPLICATIONS_PER_WORLD
                } else {
                    REPLICATIONS
                }
                .into(),
            ),
            estimators: stated(
                self.estimators()
                    .iter()
                    .map(|own| Given::new(self.copied(own)))
                    .collect(),
            ),
            tests: listed(self.tests().into_iter().chain(self.scripted_tests())),
            focus: listed(
                self.focus()
                    .into_iter()
                    .map(|coefficient| self.coefficient_name(coefficient)),
            ),
            level: has_level.then(|| Given::new(self.plan.level.into())),
            covariance: own
                .covariance
                .clone()
                .map(|covariance| Given::new(self.copied_covariance(covariance.value))),
            small_sample: own.small_sample.clone().map(|flag| Given::new(flag.value)),
            conventions: own.conventions.clone().map(|name| Given::new(name.value)),
            uncorrelated: listed(items(&own.uncorrelated).iter().map(|set| set.value.clone())),
            restrictions: listed(restrictions),
            ..AnalysisKeys::default()
        }
    }

    /// The instrumented coefficients, or all if there are none.
    pub(super) fn focus(&self) -> Vec<CoefficientId> {
        let model = self.replica.model;
        let mut focus: Vec<CoefficientId> = model.estimated_coefficients().collect();
        focus.retain(|coefficient| {
            model.equations[coefficient.equation]
                .layout
                .endogenous_terms()
                .contains(&coefficient.term)
        });
        if focus.is_empty() {
            model.estimated_coefficients().collect()
        } else {
            focus
        }
    }

    /// A coefficient's name in the experiment.
    pub(super) fn coefficient_name(&self, coefficient: CoefficientId) -> String {
        let equation = &self.replica.model.equations[coefficient.equation];
        let term = self
            .replica
            .term_text(equation.regressors[coefficient.term]);
        format!("{}.{}", equation.name, term_name(&term))
    }

    /// A covariance with its cluster variable under the new name.
    pub(super) fn copied_covariance(&self, mut covariance: CovarianceChoice) -> CovarianceChoice {
        let OrTable::Table(keys) = &mut covariance else {
            return covariance;
        };
        for by in keys.by.iter_mut().flat_map(|by| by.value.items_mut()) {
            let clusters = &self.replica.model.clusters;
            if let Some(place) = clusters
                .iter()
                .position(|name| *name == by.variable().value)
            {
                by.value = self.replica.cluster_names[place].clone();
            }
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

    fn design(&self) -> DesignKeys {
        let replica = self.replica;
        let from_data = ExogenousKeys {
            distribution: stated(OriginName::Data),
            ..ExogenousKeys::default()
        };
        let taken = replica
            .units
            .iter()
            .filter(|unit| unit.role == Role::Data)
            .map(|unit| &unit.name);
        let mut exogenous = Named::new();
        for name in taken.chain(&replica.cluster_names) {
            exogenous.insert(name.clone(), Given::new(OrTable::Table(from_data.clone())));
        }
        let mut keys = DesignKeys {
            exogenous: stated(exogenous),
            errors: self.errors().map(Given::new),
            ..DesignKeys::default()
        };
        if !replica.initial.is_empty() {
            let initial = replica
                .initial
                .iter()
                .map(|(name, values)| (name.clone(), Given::new(axis(values.iter().copied()))));
            keys.initial = stated(initial.collect());
            keys.burn_in = stated(0.0.into());
        }
        keys
    }

    /// A multiplier m gives a product of two residuals the variance var(m²) times its square. A sign
    /// would fix every product. The semicircle has var(m²) = 1, which makes the spread of a sum of
    /// products what its robust standard error says.
    fn errors(&self) -> Option<ErrorKeys> {
        let mut keys = ErrorKeys::default();
        if self.settings.errors == ErrorModel::Gaussian {
            keys.correlation = stated(OrTable::Table(self.correlations()));
            return (self.replica.relations.len() > 1).then_some(keys);
        }
        keys.distribution = stated(LawName::Semicircle);
        if let Some(by) = self.clustering {
            keys.cluster = stated(self.replica.cluster_names[by].clone());
        }
        if let Covariance::Hac(lags) = self.plan.convention.covariance {
            keys.block = stated(Number::from(lags as f64 + 1.0));
        }
        Some(keys)
    }

    fn correlations(&self) -> Correlations {
        let relations = &self.replica.relations;
        let mut correlations = Named::new();
        for (j, second) in relations.iter().enumerate() {
            for (i, first) in relations[..j].iter().enumerate() {
                let values = self.worlds.iter().map(|world| {
                    correlation(&world.relations[i].residuals, &world.relations[j].residuals)
                });
                correlations.insert(
                    format!("{}.{}", first.name, second.name),
                    Given::new(OrTable::Plain(by_world(values))),
                );
            }
        }
        correlations
    }
}

fn correlation(first: &[f64], second: &[f64]) -> f64 {
    let correlation = dot(first, second) / (norm(first) * norm(second));
    if correlation.is_finite() {
        rounded(correlation, MOMENT_DIGITS)
    } else {
        0.0
    }
}
