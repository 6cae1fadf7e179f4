//! A model and its sample, from a data file. Lags are taken before incomplete rows are dropped.

use super::Experiment;
use super::grid::Point;
use super::plan::{Plan, Request};
use crate::data::{Groups, Sample, Table, Usage, Wanted};
use crate::error::{Error, Result, counted, quoted_list};
use crate::limits;
use crate::model::Model;
use crate::model::expand::{Level, Scope};
use crate::model::expression::{Expr, Slot};
use crate::model::polynomial::{Polynomial, orthonormal};
use crate::model::specification::Mention;
use crate::model::stata::operator_help;
use crate::numeric::Matrix;
use crate::numeric::random::Key;

/// The columns of a data file that a model reads.
pub struct Dataset {
    /// Their names and labels; their values are in `store`.
    table: Table,
    store: Matrix,
    /// The rows in which every term of the model has a value.
    pub rows: Vec<usize>,
}

pub struct Observed {
    pub model: Model,
    pub plan: Plan,
    pub dataset: Dataset,
    pub warnings: Vec<String>,
}

impl Dataset {
    fn new(mut table: Table) -> Self {
        let mut store = Matrix::scratch(table.rows, table.series.len());
        for (j, series) in table.series.iter_mut().enumerate() {
            store.col_mut(j).copy_from_slice(&std::mem::take(&mut series.values));
        }
        Self { rows: (0..table.rows).collect(), table, store }
    }

    pub fn len(&self) -> usize {
        self.store.rows()
    }

    /// An expression's value in every row of the file, complete or not.
    pub fn evaluate(&self, expr: &Expr) -> Result<Matrix> {
        let bound = expr.substitute(&mut |variable| {
            let column = self.table.position(&variable.name).ok_or_else(|| self.table.lacks(&variable.name))?;
            Ok(Expr::Leaf(Slot { column, lag: variable.lag }))
        })?;
        Ok(bound.over(&self.store, 0..self.len()))
    }

    /// An expression's value in the complete rows.
    pub fn kept(&self, expr: &Expr) -> Result<Matrix> {
        let values = self.evaluate(expr)?;
        Ok(if self.rows.len() == self.len() {
            values
        } else {
            Matrix::vector(self.rows.len(), |i| values[self.rows[i]])
        })
    }

    fn levels(&self, name: &str) -> Option<(String, Vec<Level>)> {
        let position = self.table.position(name)?;
        let levels = self.table.series[position].name_levels(self.rows.iter().map(|&row| self.store[(row, position)]));
        Some((name.to_owned(), levels.into_iter().map(|(name, value)| Level { name, value }).collect()))
    }

    /// Drops the rows in which any of the expressions has no value, and says which those were.
    fn drop_incomplete<'a>(&mut self, needed: impl Iterator<Item = (&'a str, Expr)>) -> Result<Vec<String>> {
        let (mut complete, mut causes) = (vec![true; self.len()], Vec::<String>::new());
        for (name, expr) in needed {
            let values = self.evaluate(&expr)?;
            let lacking = values.iter().filter(|value| !value.is_finite()).count();
            complete.iter_mut().zip(&*values).for_each(|(complete, value)| *complete &= value.is_finite());
            let name =
                expr.leaves().first().filter(|_| name.starts_with("factor(")).map_or(name, |variable| &variable.name);
            let cause = format!("`{name}` in {lacking}");
            causes.extend((lacking > 0 && !causes.contains(&cause)).then_some(cause));
        }
        self.rows.retain(|&row| complete[row]);
        Ok(causes)
    }

    pub fn sample(&self, model: &Model, seed: u64) -> Result<Sample> {
        let (n, columns) = (self.rows.len(), model.columns.len());
        if n.saturating_mul(columns) > limits::SAMPLE_VALUES {
            return Err(Error::new(format!(
                "{n} rows of {columns} terms exceed the limit of {} values",
                limits::SAMPLE_VALUES
            )));
        }
        let mut store = Matrix::scratch(n, columns);
        for (j, column) in model.columns.iter().enumerate() {
            store.col_mut(j).copy_from_slice(&self.kept(&column.expr)?);
        }
        let clusters = model
            .clusters
            .iter()
            .map(|name| Ok(Groups::new(&self.kept(&Expr::variable(name))?)))
            .collect::<Result<_>>()?;
        Ok(Sample {
            store,
            first: 0,
            slots: (0..columns).collect(),
            n,
            compressed: false,
            clusters,
            key: Key::new(seed, 0),
        })
    }
}

/// How the data must give a variable that a formula mentions.
pub(super) fn usage(mention: &Mention) -> Usage {
    if mention.categorical {
        Usage::Labels
    } else if mention.is_bare {
        Usage::Term
    } else {
        Usage::Numbers
    }
}

impl Experiment {
    pub(crate) fn observed(&self) -> Result<Observed> {
        self.observe().map_err(|error| self.quoting(error))
    }

    /// The model of a file that describes data, with the data.
    pub(crate) fn observed_model(&self, point: &Point) -> Result<(Model, Scope, Dataset, Vec<String>)> {
        let specification = self.specification.without_omitted();
        let mentions = specification.mentions();
        let is_block = |name: &str| {
            self.root.get("exogenous").and_then(|e| e.get(name)).is_some_and(|node| node.get("count").is_some())
        };
        let wanted = |name: &str, usage| Wanted { name: name.to_owned(), usage, block: is_block(name) };
        let wanted: Vec<Wanted> = (mentions.iter().map(|mention| wanted(&mention.variable.name, usage(mention))))
            .chain(specification.identity_names().into_iter().map(|name| wanted(name.0, Usage::Numbers)))
            .chain(specification.clusters.iter().map(|by| wanted(&by.value, Usage::Labels)))
            .collect();
        let mut dataset = Dataset::new(self.read_data(&wanted)?);

        let table = &dataset.table;
        let parameters = point.values.iter().filter(|value| table.position(&value.0).is_none()).cloned().collect();
        let mut scope = Scope { parameters, texts: table.text_columns(), ..Scope::default() };
        for entry in self.root.section("exogenous").iter().filter(|entry| is_block(&entry.key.value)) {
            let name = &entry.key.value;
            let present = (1..).take_while(|j| table.position(&format!("{name}{j}")).is_some()).count();
            // A size that varies over the grid is whatever the data have.
            let size = point.count(&entry.node, "count", 0..=limits::COLUMNS).ok().flatten().unwrap_or(present.max(1));
            scope.blocks.extend((present > 0 || table.position(name).is_none()).then(|| (name.clone(), size)));
        }
        let named = mentions
            .iter()
            .map(|m| (&m.variable.name, m.span))
            .chain(specification.clusters.iter().map(|by| (&by.value, &by.span)));
        for (name, span) in named {
            let members = scope
                .block_size(name)
                .map_or_else(|| vec![name.clone()], |size| (1..=size).map(|j| format!("{name}{j}")).collect());
            if let Some(absent) = members.iter().find(|name| table.position(name).is_none()) {
                let help = operator_help(absent, |name| table.header.iter().any(|known| known == name));
                return Err(help.into_iter().fold(table.lacks(absent).at(span), Error::help));
            }
        }

        for (name, span) in specification.unmatched_names() {
            if scope.block_size(name).is_none() && !table.header.iter().any(|known| known == name) {
                return Err(table.lacks(name).at(span));
            }
        }
        for (factor, span) in specification.factors() {
            let Some(Polynomial { degree, is_raw: false }) = factor.polynomial else { continue };
            let values = dataset.evaluate(&factor.expr).map_err(|error| error.at(span))?;
            let too_few =
                || Error::new(format!("`{}` needs more than {degree} distinct values", factor.name())).at(span);
            scope.polynomials.push((factor.name(), orthonormal(&factor.expr, &values, degree).ok_or_else(too_few)?));
        }

        // Which rows are complete does not depend on the levels, but the levels depend on the rows.
        let categorical: Vec<&String> = mentions
            .iter()
            .filter(|m| m.categorical || scope.texts.contains(&m.variable.name))
            .map(|mention| &mention.variable.name)
            .collect();
        scope.levels = categorical.iter().filter_map(|name| dataset.levels(name)).collect();
        let mut model = Model::new(&specification, &scope)?;
        let in_identity =
            |error: Error| specification.identities.iter().take(1).fold(error, |error, first| error.at(&first.span));
        let terms = model.columns.iter().skip(1).map(|column| (column.name.as_str(), column.expr.clone()));
        let labels =
            model.clusters.iter().chain(categorical.iter().copied()).map(|name| (name.as_str(), Expr::variable(name)));
        let causes = dataset.drop_incomplete(terms.chain(labels)).map_err(in_identity)?;
        let (dropped, mut warnings) = (dataset.len() - dataset.rows.len(), dataset.table.warnings.clone());
        warnings.extend(specification.warnings());
        let names_const = specification.equations.iter().any(|equation| equation.formula.value.names_const);
        if names_const && dataset.table.header.iter().any(|name| name == "const") {
            warnings
                .push("`const` in a formula is the intercept; the data's column of that name would be I(const)".into());
        }
        if dropped > 0 {
            let report = format!(
                "dropped {dropped} of {} with missing or undefined values: {}",
                counted(dataset.len(), "row"),
                causes.join(", ")
            );
            if dataset.rows.is_empty() {
                return Err(Error::new(format!("no complete row is left: {report}")));
            }
            warnings.push(report);
        }
        if dropped > 0 && !categorical.is_empty() {
            scope.levels = categorical.iter().filter_map(|name| dataset.levels(name)).collect();
            model = Model::new(&specification, &scope)?;
        }
        warnings.extend(
            scope
                .levels
                .iter()
                .filter(|levels| levels.1.len() < 2)
                .map(|levels| format!("`factor({})` has only one level", levels.0)),
        );
        Ok((model, scope, dataset, warnings))
    }

    fn observe(&self) -> Result<Observed> {
        let point = self.grid.common()?;
        let (model, scope, dataset, mut warnings) = self.observed_model(&point)?;
        let mut plan = self.observed_plan(point, &model, &scope, &dataset)?;
        warnings.extend(broken_identities(&model, &dataset));
        warnings.extend(model_warnings(&model));
        warnings.append(&mut plan.notes);
        Ok(Observed { model, plan, dataset, warnings })
    }

    pub(crate) fn observed_plan(&self, point: Point, model: &Model, scope: &Scope, dataset: &Dataset) -> Result<Plan> {
        let n = dataset.rows.len();
        let point = Point {
            values: point.values.into_iter().filter(|value| value.0 != "n").chain([("n".into(), n as f64)]).collect(),
            case: None,
        };
        let request = Request { root: &self.root, model, scope, point: &point, custom: &self.custom, exhaustive: true };
        let mut plan = Plan::new(&request)?;
        if let Some((_, error)) = plan.idle.drain(..).next() {
            return Err(error);
        }
        if let Some(equation) = model.equations.iter().find(|equation| equation.layout.regressors() >= n) {
            let message = format!(
                "equation `{}` has {}, but the data have only {}",
                equation.name,
                counted(equation.terms.len(), "coefficient"),
                counted(n, "complete row")
            );
            return Err(Error::new(message).at(&equation.span));
        }
        Ok(plan)
    }
}

/// A warning for each identity that the data contradict by more than rounding.
fn broken_identities(model: &Model, dataset: &Dataset) -> Vec<String> {
    let check = |identity: &crate::model::Identity| {
        let parts = identity
            .linear
            .iter()
            .map(|&(atom, weight)| Some(dataset.kept(&model.atoms.exprs[atom]).ok()?.scaled(weight)));
        let parts: Vec<Matrix> = parts.collect::<Option<_>>()?;
        let gap = |i: usize| parts.iter().map(|part| part[i]).sum::<f64>();
        let broken = (0..dataset.rows.len())
            .find(|&i| gap(i).abs() > 1e-5 * parts.iter().map(|part| part[i].abs()).sum::<f64>())?;
        let (text, row) = (&identity.text, dataset.rows[broken] + 1);
        Some(format!(
            "the identity `{text}` does not hold in the data (it is off by {:.4} in row {row}); FIML and the multipliers assume that it does",
            gap(broken)
        ))
    };
    model.identities.iter().filter_map(check).collect()
}

/// Warnings of a model that is legal, but seldom what its author meant.
pub fn model_warnings(model: &Model) -> Vec<String> {
    let mut warnings = Vec::new();
    for (j, equation) in model.equations.iter().enumerate() {
        let endogenous = |column: &&usize| {
            model.columns[**column].linear.iter().any(|part| model.endogenous_atoms.contains(&part.0))
        };
        let suspects: Vec<&String> =
            equation.instruments.iter().filter(endogenous).map(|&column| &model.columns[column].name).collect();
        if !suspects.is_empty() {
            warnings.push(format!(
                "equation `{}` uses endogenous variables as instruments: {}",
                equation.name,
                quoted_list(suspects)
            ));
        }
        let twin = model.equations[..j].iter().find(|earlier| earlier.outcome == equation.outcome);
        if let Some(twin) = twin
            .filter(|twin| twin.layout.endogenous_terms().is_empty() && equation.layout.endogenous_terms().is_empty())
        {
            warnings.push(format!(
                "equations `{}` and `{}` share a left side but have no endogenous regressor, so instrumenting them is OLS; if they describe a market, list its price in `endogenous`",
                twin.name, equation.name
            ));
        }
    }
    warnings
}
