//! One cell of the grid, ready to simulate.

use std::collections::BTreeSet;
use std::sync::{Arc, PoisonError};

use super::grid::{Parameters, whole};
use super::observed::usage;
use super::plan::{Plan, Request};
use super::tree::Node;
use super::{Experiment, disturbances, truth, variables};
use crate::data::{DataTable, Usage, Wanted};
use crate::error::{Error, Located, Result, counted, quoted_list};
use crate::estimate::leverage::exactly_fitted;
use crate::limits;
use crate::model::Model;
use crate::model::expand::{Level, Scope};
use crate::model::stata::operator_help;
use crate::simulate::{self, Design, Errors, Exogenous, Sampler, Simulator, Truth};

pub struct Cell {
    pub point: Parameters,
    pub simulator: Simulator,
    pub plan: Plan,
    pub replications: usize,
    pub null_offset: f64,
    /// Whether a parameter gave it another confidence level than it would have had.
    pub level_is_parameter: bool,
    /// The rows of leverage one in the first replication. Where it has any, a method that fails on
    /// such rows does without them, in every replication.
    pub full_leverage_rows: usize,
}

/// The rows drawn and discarded by default when endogenous variables enter with lags.
const BURN_IN: usize = 100;

impl Experiment {
    pub(crate) fn cell(&self, index: usize) -> Result<Cell> {
        let point = self.grid.point(index).map_err(|error| self.quoting(error))?;
        self.cell_at(point.clone()).map_err(|error| self.in_cell(error, &point))
    }

    /// The error with its line quoted and, in a grid, its cell named.
    pub(crate) fn in_cell(&self, error: Error, point: &Parameters) -> Error {
        let axes = self.grid.axes();
        let cell = point.describe(|name| axes.contains(&name));
        self.quoting(if self.grid.len() > 1 { error.context(&format!("in the cell {cell}")) } else { error })
    }

    fn cell_at(&self, point: Parameters) -> Result<Cell> {
        let (root, (model, scope)) = (&self.root, self.simulated_model(&point)?);
        let unscaled = self.unscaled_simulator(&point, model, &scope, self.sampler())?;
        let model = &unscaled.model;
        let level = self.level(&point)?;
        let plan = Plan::new(&Request {
            root,
            model,
            scope: &scope,
            point: &point,
            level: &level,
            custom: &self.custom,
            exhaustive: false,
        })?;
        let simulator = unscaled.with_strengths(&self.pilots)?;
        if simulator.design.sampler == Sampler::Wishart {
            let estimators =
                plan.estimations.iter().filter(|e| e.method.needs_rows && !e.groups.is_empty()).map(|e| &e.label);
            let refused: Vec<_> =
                estimators.chain(plan.tests.iter().filter(|t| t.test.needs_rows).map(|t| &t.label)).collect();
            if !refused.is_empty() {
                return Err(Error::new(format!("the Wishart sampler draws only cross-products, and these need the observations: {}", quoted_list(refused)))
                    .at(&simulator.design.sampler_span)
                    .help("remove them or the sampler; the k-class, 3SLS, FIML and the classical tests need only cross-products"));
            }
        }
        let replications = self.overrides.replications.unwrap_or(self.stated_replications(&point)?);
        let null_offset = match (point.get("null_offset"), root.get("null_offset")) {
            (_, Some(node)) if !self.is_set("null_offset") => point.number(node)?,
            (parameter, _) => parameter.unwrap_or(0.0),
        };
        let full_leverage_rows = if plan.needs_rows() { full_leverage_rows(&simulator)? } else { 0 };
        Ok(Cell {
            replications,
            null_offset,
            level_is_parameter: level.is_from_parameter,
            full_leverage_rows,
            point,
            simulator,
            plan,
        })
    }

    fn stated_replications(&self, point: &Parameters) -> Result<usize> {
        Ok(point.count(&self.root, "replications", 1..=limits::CELL_VALUES)?.unwrap_or(10_000))
    }

    /// Whether a cell runs fewer replications than the file states.
    pub(crate) fn is_shortened(&self, point: &Parameters) -> Result<bool> {
        let stated = self.stated_replications(point)?;
        Ok(self.overrides.replications.is_some_and(|replications| replications < stated))
    }

    pub(crate) fn sampler(&self) -> Sampler {
        if self.root.text_of("sampler") == Some("wishart") { Sampler::Wishart } else { Sampler::Rows }
    }

    /// The model of a cell. Cells that expand their formulas alike share one.
    pub(crate) fn simulated_model(&self, point: &Parameters) -> Result<(Arc<Model>, Scope)> {
        const KEPT: usize = 32;
        let scope = variables::scope(&self.root, &self.specification, point, self.design_data()?.as_deref())?;
        let known = || self.models.lock().unwrap_or_else(PoisonError::into_inner);
        if let Some((_, model)) = known().iter().find(|entry| entry.0 == scope) {
            return Ok((model.clone(), scope));
        }
        let model = Arc::new(Model::new(&self.specification, &scope)?);
        self.check_variables(&model, &scope)?;
        let mut known = known();
        known.insert(0, (scope.clone(), model.clone()));
        known.truncate(KEPT);
        Ok((model, scope))
    }

    /// The model of a file that has neither data nor a design, its coefficients if it states any, and
    /// the notes of its plan.
    pub(crate) fn stated_model(&self, point: &Parameters) -> Result<(Model, Option<Truth>, Vec<String>)> {
        // With no data to count them in, every factor gets two levels.
        let levels = || [1.0, 2.0].map(|value: f64| Level { name: value.to_string(), value }).to_vec();
        let factors = self.specification.mentions().into_iter().filter(|mention| mention.categorical);
        let scope = Scope {
            levels: factors.map(|m| (m.variable.name.clone(), levels())).collect(),
            parameters: point.values.clone(),
            ..Scope::default()
        };
        let model = Model::new(&self.specification, &scope)?;
        let request = Request {
            root: &self.root,
            model: &model,
            scope: &scope,
            point,
            level: &self.level(point)?,
            custom: &[],
            exhaustive: false,
        };
        let notes = match Plan::new(&request) {
            Ok(plan) => plan.notes,
            Err(error) if model.identification.iter().all(|found| found.identified_by.is_some()) => return Err(error),
            Err(_) => Vec::new(),
        };
        let truth = self.states_coefficients().then(|| truth::truth(&self.root, &model, point, &scope)).transpose()?;
        Ok((model, truth, notes))
    }

    /// Every variable of a simulation must be exogenous or determined by the system.
    fn check_variables(&self, model: &Model, scope: &Scope) -> Result<()> {
        let mut known = variables::names(&self.root, scope);
        known.extend(scope.blocks.iter().map(|block| block.0.clone()));
        let exogenous = known.len();
        let specification = &self.specification;
        known.extend(
            model
                .equations
                .iter()
                .filter_map(|e| model.columns[e.outcome].expr.leaves().first().map(|v| v.name.clone())),
        );
        known.extend(
            specification.identities.iter().filter_map(|stated| stated.value.left.as_variable().map(str::to_owned)),
        );
        known.extend(model.endogenous.iter().cloned());
        let mentions = specification.mentions();
        let in_identities = specification.identity_names().into_iter().filter(|name| scope.parameter(name.0).is_none());
        let clusters = specification.clusters.iter().map(|by| (by.value.as_str(), &by.span));
        for (name, span) in mentions
            .iter()
            .map(|m| (m.variable.name.as_str(), m.span))
            .chain(in_identities)
            .chain(clusters)
            .chain(specification.unmatched_names())
        {
            if known.iter().all(|known| known != name) {
                let fits_data = exogenous == 0 && self.root.get("data").is_some();
                let fix = if fits_data {
                    "this file describes data: use `simeq fit`"
                } else {
                    "declare it under [exogenous], or list it in `endogenous`"
                };
                let near = crate::error::nearest(name, &known.iter().map(String::as_str).collect::<Vec<_>>())
                    .filter(|_| !fits_data);
                let help = near.map_or_else(|| fix.to_owned(), |near| format!("did you mean `{near}`? If not, {fix}"));
                let help = operator_help(name, |name| known.iter().any(|known| known == name)).unwrap_or(help);
                return Err(Error::new(format!("unknown variable `{name}`")).at(span).help(help));
            }
        }
        Ok(())
    }

    pub(crate) fn simulator(
        &self,
        point: &Parameters,
        model: Arc<Model>,
        scope: &Scope,
        sampler: Sampler,
    ) -> Result<Simulator> {
        self.unscaled_simulator(point, model, scope, sampler)?.with_strengths(&self.pilots)
    }

    pub(crate) fn unscaled_simulator(
        &self,
        point: &Parameters,
        model: Arc<Model>,
        scope: &Scope,
        sampler: Sampler,
    ) -> Result<Simulator> {
        let root = &self.root;
        let mut exogenous = variables::exogenous(root, &self.specification, point, scope)?;
        let errors = disturbances::errors(root, point, scope, &mut exogenous)?;
        let data =
            self.design_data()?.map(|table| usable_rows(root, table, &model, &exogenous, &errors)).transpose()?;
        let n = self.sample_size(point, &model, data.as_ref().map(|(table, lead)| table.rows - lead))?;
        let dynamic = model.has_lagged_endogenous() && data.is_none();
        let design = Design {
            seed: self.seed,
            burn_in: point.count(root, "burn_in", 0..=limits::SAMPLE_VALUES)?.unwrap_or(if dynamic {
                BURN_IN
            } else {
                0
            }),
            initial: initial(root, &model, point)?,
            truth: truth::truth(root, &model, point, scope)?,
            targets: truth::targets(root, &model, point, n.value)?,
            sampler,
            sampler_span: root.get("sampler").unwrap_or(root).span.clone(),
            data: data.map(|data| data.0),
            exogenous,
            errors,
            n,
        };
        Simulator::new(model, design)
    }

    fn sample_size(&self, point: &Parameters, model: &Model, rows: Option<usize>) -> Result<Located<usize>> {
        let place = self.root.get("parameters").and_then(|parameters| parameters.get("n"));
        let span = place.map_or_else(|| model.equations[0].span.clone(), |node| node.span.clone());
        let n = match (point.get("n"), rows) {
            (Some(n), _) => whole("n", n, 1..=1 << 50).map_err(|error| error.at(&span))?,
            (None, Some(rows)) => rows,
            (None, None) => {
                return Err(Error::new("the sample size is missing").help("add n = 200 under [parameters]"));
            }
        };
        for equation in &model.equations {
            let (count, noun) = (equation.instruments.len(), "instrument").max((equation.terms.len(), "coefficient"));
            if count >= n {
                let message = format!(
                    "equation `{}` has {}, but there are only {}",
                    equation.name,
                    counted(count, noun),
                    counted(n, "observation")
                );
                return Err(Error::new(message)
                    .at(&span)
                    .help("there must be more observations than instruments: raise n, or use fewer"));
            }
        }
        Ok(Located { value: n, span })
    }

    /// The columns that the design takes from the data file, if it takes any.
    fn design_data(&self) -> Result<Option<Arc<DataTable>>> {
        if let Some(table) = self.table.get() {
            return Ok(table.clone());
        }
        let mut wanted = Vec::new();
        for entry in self.root.section("exogenous").iter().filter(|entry| variables::is_from_data(&entry.node)) {
            let name = entry.key.value.clone();
            wanted.push(Wanted { usage: self.design_usage(&name), name, block: entry.node.get("count").is_some() });
        }
        for name in disturbances::residual_columns(&self.root)? {
            wanted.push(Wanted { name: name.value, usage: Usage::Numbers, block: false });
        }
        let table = if wanted.is_empty() { None } else { Some(Arc::new(self.read_data(&wanted)?)) };
        Ok(self.table.get_or_init(|| table).clone())
    }

    /// What a design does with a column of its data.
    fn design_usage(&self, name: &str) -> Usage {
        let mentions = self.specification.mentions();
        let in_formulas = mentions.iter().filter(|mention| mention.variable.name == name).map(usage).max();
        let is_cluster = self.specification.clusters.iter().any(|by| by.value == name)
            || self.root.get("errors").and_then(|errors| errors.text_of("cluster")) == Some(name);
        in_formulas.unwrap_or(if is_cluster { Usage::Labels } else { Usage::Numbers })
    }

    /// Warnings that hold in every cell: of the design's data, formulas and parameters.
    pub(crate) fn design_warnings(&self) -> Result<Vec<String>> {
        let mut warnings = self.design_data()?.map(|table| table.warnings.clone()).unwrap_or_default();
        warnings.extend(self.specification.warnings());
        warnings.extend(self.parameter_warnings());
        let factors = self.specification.factors();
        if factors.iter().any(|(factor, _)| factor.polynomial.is_some_and(|polynomial| !polynomial.is_raw)) {
            warnings
                .push("in a simulation `poly` gives plain powers, as with raw = TRUE, and not orthogonal ones".into());
        }
        Ok(warnings)
    }

    /// A checksum of the values that the design takes from the data file.
    pub(crate) fn data_checksum(&self) -> Result<Option<u32>> {
        let bytes = |table: Arc<DataTable>| {
            table.series.iter().flat_map(|series| &series.values).flat_map(|v| v.to_le_bytes()).collect::<Vec<u8>>()
        };
        Ok(self.design_data().map_err(|error| self.quoting(error))?.map(|table| crc32fast::hash(&bytes(table))))
    }
}

fn full_leverage_rows(simulator: &Simulator) -> Result<usize> {
    let factored = simulator.factored(1)?;
    let sound = (0..simulator.model.equations.len()).filter_map(|j| factored.equation(j).ok());
    let rows: BTreeSet<usize> = sound.flat_map(|equation| exactly_fitted(&factored, &equation.stated.layout)).collect();
    Ok(rows.len())
}

/// The data without its incomplete rows, and how many of its first rows serve only as lags.
fn usable_rows(
    root: &Node,
    table: Arc<DataTable>,
    model: &Model,
    exogenous: &[Exogenous],
    errors: &Errors,
) -> Result<(Arc<DataTable>, usize)> {
    let taken = exogenous.iter().filter(|block| matches!(block.origin, simulate::Origin::Data { .. }));
    if let Some((name, block)) = taken
        .flat_map(|block| block.names.iter().map(move |name| (name, block)))
        .find(|n| table.position(n.0).is_none())
    {
        return Err(table.lacks(name).at(&block.span));
    }
    let (lead, place) = (simulate::lead(model, exogenous, errors), root.get("data").unwrap_or(root));
    let complete: Vec<usize> = (lead..table.rows).filter(|&row| table.is_complete(row)).collect();
    match complete.len() {
        0 => Err(place.fault("the data have no complete row to simulate with")),
        count if count + lead == table.rows => Ok((table, lead)),
        _ if lead > 0 => Err(place
            .fault("the data have missing values, and dropping their rows would break the lags")
            .help("trim the file to complete rows")),
        rows => {
            let mut kept = DataTable { rows, ..(*table).clone() };
            kept.series
                .iter_mut()
                .for_each(|series| series.values = complete.iter().map(|&row| series.values[row]).collect());
            Ok((Arc::new(kept), 0))
        }
    }
}

fn initial(root: &Node, model: &Model, point: &Parameters) -> Result<Vec<(String, Vec<f64>)>> {
    let read = |entry: &super::tree::Entry| {
        if !model.endogenous.contains(&entry.key.value) {
            return Err(Error::unknown("endogenous variable", &entry.key.value, &model.endogenous).at(&entry.key.span));
        }
        let values: Vec<f64> = entry.node.items().iter().map(|node| point.number(node)).collect::<Result<_>>()?;
        if values.is_empty() {
            Err(entry.node.fault("give at least one value"))
        } else {
            Ok((entry.key.value.clone(), values))
        }
    };
    root.section("initial").iter().map(read).collect()
}
