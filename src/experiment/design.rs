//! From the file to a cell's model, and to the simulator of its design.

use std::sync::{Arc, MutexGuard, PoisonError};

use indexmap::IndexMap;

use super::custom::CustomMethods;
use super::definition::{ExpandedModel, Experiment};
use super::file::{ModelFile, OptionalKey, SamplerName, entries};
use super::parameters::{Parameters, SAMPLE_SIZE, whole};
use super::plan::{Plan, Request};
use super::spells::PanelSize;
use super::{disturbances, generated, truth, variables};
use crate::error::{Error, Located, Result, counted, nearest};
use crate::limits;
use crate::model::Model;
use crate::model::expand::{Level, Scope};
use crate::model::expression::Expr;
use crate::model::stata::operator_help;
use crate::simulate::{Design, Sampler, Simulator, Truth, lead};

/// The rows drawn and discarded by default when endogenous variables enter with lags.
const BURN_IN: usize = 100;
/// The models that are kept for other cells.
const KEPT_MODELS: usize = 32;
/// The Wishart sampler takes any sample size that a float holds exactly, with room to spare.
const LARGEST_SAMPLE: usize = 1 << 50;

/// The model of a file that has neither data nor a design.
pub struct StatedModel {
    pub model: Model,
    /// Its coefficients, if it states any.
    pub truth: Option<Truth>,
    /// The notes of its plan.
    pub notes: Vec<String>,
}

impl Experiment {
    pub(crate) fn sampler(&self) -> Sampler {
        match self.file.design.sampler.value() {
            Some(SamplerName::Wishart) => Sampler::Wishart,
            Some(SamplerName::Rows) | None => Sampler::Rows,
        }
    }

    fn known_models(&self) -> MutexGuard<'_, Vec<ExpandedModel>> {
        self.models.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// The model of a cell. Cells that expand their formulas alike share one.
    pub(crate) fn simulated_model(&self, point: &Parameters) -> Result<ExpandedModel> {
        let scope = variables::scope(
            &self.file,
            &self.specification,
            point,
            self.design_data()?.as_deref(),
        )?;
        if let Some(known) = self
            .known_models()
            .iter()
            .find(|known| known.scope == scope)
        {
            return Ok(ExpandedModel {
                model: known.model.clone(),
                scope,
            });
        }
        let model = Model::new(&self.specification, &scope)?;
        self.check_variables(&model, &scope)?;
        let expanded = ExpandedModel {
            model: Arc::new(model),
            scope,
        };
        let mut known = self.known_models();
        known.insert(0, expanded.clone());
        known.truncate(KEPT_MODELS);
        Ok(expanded)
    }

    pub(crate) fn stated_model(&self, point: &Parameters) -> Result<StatedModel> {
        let mut scope = Scope {
            parameters: point.values.clone(),
            ..Scope::default()
        };
        // With no data to count them in, every factor gets two levels.
        for name in self.specification.factor_names(&[]) {
            scope.levels.insert(name, Level::numbered(1..=2));
        }
        let model = Model::new(&self.specification, &scope)?;
        let request = Request {
            keys: &self.file.analysis,
            model: &model,
            scope: &scope,
            point,
            level: self.readings.level(point)?,
            custom: &CustomMethods::default(),
            imported: &[],
            unstated: &[],
            exhaustive: false,
        };
        let notes = match Plan::new(&request) {
            Ok(plan) => plan.notes,
            Err(error) if model.is_identified() => return Err(error),
            Err(_) => Vec::new(),
        };
        let truth = if self.states_coefficients() {
            Some(truth::truth(&self.file, &model, point, &scope)?)
        } else {
            None
        };
        Ok(StatedModel {
            model,
            truth,
            notes,
        })
    }

    /// Every variable of a simulation must be exogenous or determined by the system.
    fn check_variables(&self, model: &Model, scope: &Scope) -> Result<()> {
        let specification = &self.specification;
        let mut known = variables::names(specification, scope);
        known.extend(scope.blocks.keys().cloned());
        let describes_data = known.is_empty() && self.file.model.data.is_some();
        for equation in &model.equations {
            let left_side = model.columns[equation.outcome].expr.leaves();
            known.extend(left_side.first().map(|variable| variable.name.clone()));
        }
        for identity in &specification.identities {
            known.extend(identity.value.left.as_variable().map(str::to_owned));
        }
        known.extend(model.endogenous.iter().chain(&model.generated).cloned());
        let known: Vec<&str> = known.iter().map(String::as_str).collect();

        let mut named = specification.variable_names();
        named.extend(
            specification
                .identity_names()
                .into_iter()
                .filter(|(name, _)| scope.parameter(name).is_none()),
        );
        match named.into_iter().find(|(name, _)| !known.contains(name)) {
            Some((name, span)) => Err(unknown_variable(name, &known, describes_data).at(span)),
            None => Ok(()),
        }
    }

    pub(crate) fn simulator(&self, point: &Parameters, sampler: Sampler) -> Result<Simulator> {
        self.unscaled_simulator(point, &self.simulated_model(point)?, sampler)?
            .with_strengths(&self.pilots)
    }

    pub(crate) fn unscaled_simulator(
        &self,
        point: &Parameters,
        expanded: &ExpandedModel,
        sampler: Sampler,
    ) -> Result<Simulator> {
        let ExpandedModel { model, scope } = expanded;
        let file = &self.file;
        file.model
            .subset
            .forbid("a simulation, but only to a model on data")?;
        let size = PanelSize::of(file, point)?;
        let point = &self.with_panel_size(point)?;
        let mut exogenous = variables::exogenous(file, &self.specification, point, scope)?;
        let recursive = generated::generated(file, model, point, scope, &mut exogenous)?;
        let errors = disturbances::errors(file, point, scope, &mut exogenous)?;
        let data = self.usable_data(&exogenous, lead(model, &exogenous, &recursive, &errors))?;
        let n = self.sample_size(point, model, data.as_ref().map(|data| data.observations))?;
        let panel = match (size, data.as_ref().and_then(|data| data.spells.as_ref())) {
            (Some(size), _) => Some(size.spells()),
            (None, Some(spells)) => Some(spells.filling(n.value.min(limits::SAMPLE_VALUES))),
            (None, None) => {
                for key in [&file.model.unit, &file.model.time] {
                    key.forbid(
                        "a design that takes no column of data; `panel` draws units and periods",
                    )?;
                }
                None
            }
        };
        let is_dynamic = model.has_lagged_endogenous()
            || recursive
                .iter()
                .any(|variable| variable.expr.longest_lag() > 0);
        let usual_burn_in = if is_dynamic && data.is_none() {
            BURN_IN
        } else {
            0
        };
        let design = Design {
            seed: self.seed,
            burn_in: point
                .count(&file.design.burn_in, 0..=limits::SAMPLE_VALUES)?
                .unwrap_or(usual_burn_in),
            initial: initial(
                file,
                model,
                point,
                &variables::names(&self.specification, scope),
            )?,
            panel,
            truth: truth::truth(file, model, point, scope)?,
            targets: truth::targets(file, model, point, n.value)?,
            sampler,
            sampler_span: file
                .design
                .sampler
                .as_ref()
                .map_or(0..0, |sampler| sampler.span.clone()),
            data: data.map(|data| data.table),
            exogenous,
            recursive,
            errors,
            n,
        };
        Simulator::new(model.clone(), design)
    }

    /// The parameters with the `n` that a `panel` implies.
    pub(super) fn with_panel_size(&self, point: &Parameters) -> Result<Parameters> {
        let mut point = point.clone();
        if let Some(size) = PanelSize::of(&self.file, &point)?
            && let Some(stated) = point.values.insert(SAMPLE_SIZE.into(), size.rows() as f64)
            && let Some(panel) = &self.file.design.panel
            && stated != size.rows() as f64
        {
            return Err(panel
                .fault(format!(
                    "the panel has {} rows, but n is {stated}",
                    size.rows()
                ))
                .help("leave `n` out"));
        }
        Ok(point)
    }

    /// The parameter `n`, or else the `rows` of the design's data.
    fn sample_size(
        &self,
        point: &Parameters,
        model: &Model,
        rows: Option<usize>,
    ) -> Result<Located<usize>> {
        let stated = self
            .file
            .grid
            .parameters
            .value()
            .and_then(|parameters| parameters.get(SAMPLE_SIZE));
        let span = stated
            .map_or(&model.equations[0].span, |stated| &stated.span)
            .clone();
        let n = match point.get(SAMPLE_SIZE) {
            Some(n) => {
                whole(SAMPLE_SIZE, n, 1..=LARGEST_SAMPLE).map_err(|error| error.at(&span))?
            }
            None => rows.ok_or_else(|| {
                Error::new("the sample size is missing").help("add n = 200 under [parameters]")
            })?,
        };
        for equation in &model.equations {
            let count = equation.instruments.len().max(equation.terms.len());
            if count >= n {
                let noun = if count == equation.instruments.len() {
                    "instrument"
                } else {
                    "coefficient"
                };
                let message = format!(
                    "equation `{}` has {}, but there are only {}",
                    equation.name,
                    counted(count, noun),
                    counted(n, "observation")
                );
                return Err(Error::new(message).at(&span).help(
                    "there must be more observations than instruments: raise n, or use fewer",
                ));
            }
        }
        Ok(Located { value: n, span })
    }

    /// Warnings that hold in every cell: of the design's data, formulas and parameters.
    pub(crate) fn design_warnings(&self) -> Result<Vec<String>> {
        let mut warnings = self
            .design_data()?
            .map(|table| table.warnings.clone())
            .unwrap_or_default();
        warnings.extend(self.specification.warnings());
        if self.has_external_methods() {
            warnings.extend(self.readings.misplaced_keys.iter().cloned());
        } else {
            warnings.extend(self.readings.warnings.iter().cloned());
        }
        let factors = self.specification.factors();
        if factors.iter().any(|(factor, _)| {
            factor
                .polynomial
                .is_some_and(|polynomial| !polynomial.is_raw)
        }) {
            warnings.push(
                "in a simulation `poly` gives plain powers, as with raw = TRUE, and not \
                 orthogonal ones"
                    .into(),
            );
        }
        Ok(warnings)
    }
}

fn unknown_variable(name: &str, known: &[&str], describes_data: bool) -> Error {
    const DECLARE: &str = "declare it under [exogenous], or list it in `endogenous`";
    let help = if let Some(help) = operator_help(name, |name| known.contains(&name)) {
        help
    } else if describes_data {
        "this file describes data: use `simeq fit`".to_owned()
    } else if let Some(near) = nearest(name, known) {
        format!("did you mean `{near}`? If not, {DECLARE}")
    } else {
        DECLARE.to_owned()
    };
    Error::new(format!("unknown variable `{name}`")).help(help)
}

fn initial(
    file: &ModelFile,
    model: &Model,
    point: &Parameters,
    exogenous: &[String],
) -> Result<IndexMap<String, Vec<Expr>>> {
    let exogenous: Vec<&str> = exogenous.iter().map(String::as_str).collect();
    let mut initial = IndexMap::new();
    for variable in entries(&file.design.initial) {
        if !model.endogenous.contains(&variable.key) && !model.generated.contains(&variable.key) {
            return Err(
                Error::unknown("endogenous variable", &variable.key, &model.endogenous)
                    .at(&variable.key_span),
            );
        }
        let mut values = Vec::new();
        for stated in variable.value.items() {
            let expr = point
                .resolve(&stated.expression()?, &[], &exogenous)
                .map_err(|error| error.at(&stated.span))?;
            if expr.longest_lag() > 0 {
                return Err(stated.fault("an initial value has no earlier rows to take a lag from"));
            }
            values.push(if expr.leaves().is_empty() {
                Expr::Number(point.number(stated)?)
            } else {
                expr
            });
        }
        if values.is_empty() {
            return Err(variable.fault("give at least one value"));
        }
        initial.insert(variable.key.clone(), values);
    }
    Ok(initial)
}
