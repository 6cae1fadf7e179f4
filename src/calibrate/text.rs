//! The text of a calibrated experiment.

use serde_json::{Value, json};

use super::world::{Relation, Role, World, sum_text};
use super::{Estimated, Settings};
use crate::estimate::options::Options;
use crate::estimate::{Covariance, families};
use crate::experiment::Experiment;
use crate::experiment::parameters::DEFAULT_LEVEL;
use crate::experiment::plan::Plan;
use crate::model::CoefficientId;
use crate::model::expression::spelled;
use crate::model::syntax::term_name;
use crate::numeric::dot;

pub struct Writer<'a> {
    pub source: &'a Experiment,
    pub world: &'a World<'a>,
    pub plan: &'a Plan,
    pub settings: &'a Settings,
    pub strengths: &'a [Estimated],
}

fn key(name: &str) -> String {
    let bare = !name.is_empty() && name.chars().all(|c| c.is_ascii_alphanumeric() || c == '_');
    if bare { name.to_owned() } else { inline(&json!(name)) }
}

/// A value as TOML on one line.
fn inline(value: &Value) -> String {
    match value {
        Value::Array(items) => {
            format!("[{}]", items.iter().map(inline).collect::<Vec<_>>().join(", "))
        }
        Value::Object(table) => {
            format!("{{ {} }}", table.iter().map(|(name, value)| line(name, value)).collect::<Vec<_>>().join(", "))
        }
        // TOML's basic strings are JSON's, but for the delete character.
        _ => value.to_string().replace('\u{7f}', "\\u007f"),
    }
}

fn line(name: &str, value: &Value) -> String {
    format!("{} = {}", key(name), inline(value))
}

/// Enough digits to keep a fitted value, and few enough to read.
fn rounded(value: f64, digits: usize) -> f64 {
    format!("{value:.*e}", digits - 1).parse().unwrap_or(value)
}

impl Writer<'_> {
    pub fn write(&self) -> String {
        let errors = if self.settings.gaussian {
            "normal, with the residuals' covariance"
        } else {
            "the residuals, with random signs"
        };
        let mut lines = vec![
            "# Which estimator and which interval can be trusted on data like these?".to_owned(),
            format!(
                "# The exogenous variables are the data's own, and the truth is what {} estimated.",
                self.settings.estimator
            ),
            format!("# The errors are {errors}."),
        ];
        lines.extend(self.head().iter().map(|(name, value)| line(name, value)));
        lines.extend(self.parameters());
        lines.extend([String::new(), "[exogenous]".into()]);
        let taken = self.world.units.iter().filter(|unit| unit.role == Role::Data).map(|unit| &unit.name);
        lines.extend(taken.chain(&self.world.cluster_names).map(|name| line(name, &json!({ "distribution": "data" }))));
        (0..self.world.relations.len()).for_each(|j| lines.extend(self.equation(j)));
        lines.extend(self.errors());
        lines.join("\n") + "\n"
    }

    /// A coefficient's name in the experiment.
    fn coefficient(&self, CoefficientId { equation, term }: CoefficientId) -> String {
        let equation = &self.world.model.equations[equation];
        format!("{}.{}", equation.name, term_name(&self.world.term_text(equation.regressors[term])))
    }

    fn head(&self) -> Vec<(&'static str, Value)> {
        let (world, model, content) = (self.world, self.world.model, self.source.content());
        let endogenous = |c: &CoefficientId| model.equations[c.equation].layout.endogenous_terms().contains(&c.term);
        let any = model.coefficients().any(|c| endogenous(&c));
        let focus: Vec<String> =
            model.estimated_coefficients().filter(|c| !any || endogenous(c)).map(|c| self.coefficient(c)).collect();
        let mut head = vec![
            ("title", json!(format!("{}: calibrated", self.source.title()))),
            ("data", json!(self.settings.data_name)),
            ("replications", json!(5000)),
            ("estimators", self.copied("estimators", &self.estimators(&content))),
            ("tests", json!(self.tests())),
            ("focus", json!(focus)),
        ];
        if content.get("level").is_some() || self.plan.level != DEFAULT_LEVEL {
            head.push(("level", json!(self.plan.level)));
        }
        head.extend(
            ["covariance", "small_sample", "uncorrelated"]
                .into_iter()
                .filter_map(|key| Some((key, self.copied(key, content.get(key)?)))),
        );
        let restrictions =
            model.equations.iter().flat_map(|equation| &equation.restrictions).chain(&model.cross_restrictions);
        let restrictions = restrictions.map(|r| {
            format!(
                "{} = {}",
                sum_text(r.weights.iter().map(|&(c, w)| (spelled(&self.coefficient(c)), w))),
                r.value + 0.0
            )
        });
        head.push(("restrictions", restrictions.collect()));
        if world.is_complete {
            let mut left: Vec<usize> =
                world.relations.iter().map(|relation| model.columns[relation.outcome].linear[0].0).collect();
            let identity = |identity: &crate::model::Identity| {
                let (own, weight) = identity.linear[0];
                left.push(own);
                format!(
                    "{} = {}",
                    world.unit_text(own),
                    sum_text(identity.linear[1..].iter().map(|&(unit, w)| (world.unit_text(unit), -w / weight)))
                )
            };
            head.push(("identities", model.identities.iter().map(identity).collect()));
            head.push((
                "endogenous",
                model
                    .endogenous_atoms
                    .iter()
                    .filter(|unit| !left.contains(unit))
                    .map(|&unit| world.units[unit].name.clone())
                    .collect(),
            ));
        }
        head.extend(
            (!world.initial.is_empty()).then(|| {
                ("initial", world.initial.iter().map(|(name, values)| (name.clone(), json!(values))).collect())
            }),
        );
        head.extend((!world.initial.is_empty()).then(|| ("burn_in", json!(0))));
        head.retain(|entry| entry.1 != json!([]) || entry.0 == "estimators");
        head
    }

    /// A value of the source file as the experiment needs it: with cluster variables under their new
    /// names, and with numbers for expressions, since the source's parameters are not copied.
    fn copied(&self, key: &str, value: &Value) -> Value {
        const NUMERIC_KEYS: [&str; 5] = ["alpha", "k", "lags", "weight", "first_step"];
        match value {
            Value::Array(items) => items.iter().map(|item| self.copied(key, item)).collect(),
            Value::Object(table) => table.iter().map(|(key, item)| (key.clone(), self.copied(key, item))).collect(),
            Value::String(text) if key == "by" => {
                let cluster = self.world.model.clusters.iter().position(|by| by == text.trim().trim_matches('`'));
                cluster.map_or_else(|| value.clone(), |by| json!(self.world.cluster_names[by]))
            }
            Value::String(text) if NUMERIC_KEYS.contains(&key) => match self.source.without_parameters(text) {
                Some(expr) => expr.as_number().map_or_else(|| json!(expr.to_string()), |number| json!(number)),
                None => value.clone(),
            },
            _ => value.clone(),
        }
    }

    /// The usual estimators that can take the model, then the user's own.
    fn estimators(&self, content: &Value) -> Value {
        let model = self.world.model;
        let own = content["estimators"].as_array().cloned().unwrap_or_default();
        let label =
            |item: &Value| [item, &item["label"], &item["name"]].into_iter().find_map(Value::as_str).map(str::to_owned);
        let systems: &[&str] =
            if self.world.is_complete && model.equations.len() > 1 { &["3sls", "fiml"] } else { &[] };
        let takes = |name: &&&str| {
            let method =
                families::find(name).and_then(|entry| (entry.build)(&Options::plain(self.plan.convention)).ok());
            method.is_some_and(|method| {
                (0..model.equations.len()).all(|j| method.refusal(model, &method.group(model, j)).is_none())
            })
        };
        let usual = ["ols", "2sls", "liml", "fuller", "gmm"].iter().chain(systems).filter(takes);
        let mut all: Vec<Value> = usual
            .map(|name| own.iter().find(|item| label(item).as_deref() == Some(name)).cloned().unwrap_or(json!(name)))
            .collect();
        let others: Vec<Value> = own.into_iter().filter(|item| !all.contains(item)).collect();
        all.extend(others);
        all.into()
    }

    /// The tests that give intervals, where they apply.
    fn tests(&self) -> Vec<&'static str> {
        let applies = |name: &&str| self.plan.tests.iter().any(|test| test.label == *name && !test.subjects.is_empty());
        let several = self.world.model.identification.iter().any(|found| found.endogenous > 1);
        ["ar", "clr", "tf"]
            .into_iter()
            .chain(several.then_some("subvector_ar"))
            .chain(["first_stage_f"])
            .filter(applies)
            .collect()
    }

    fn strength_name(&self, equation: usize) -> String {
        let plain: String =
            self.world.relations[equation].name.chars().filter(|c| c.is_ascii_alphanumeric() || *c == '_').collect();
        match self.strengths.len() {
            1 => "mu2".into(),
            _ if plain == self.world.relations[equation].name => format!("mu2_{plain}"),
            _ => format!("mu2_{}", equation + 1),
        }
    }

    fn parameters(&self) -> Vec<String> {
        let (rows, copies) = (self.world.relations[0].residuals.len(), &self.settings.copies);
        let mut lines = vec![String::new(), "[parameters]".to_owned()];
        let enlarged = if copies[..] == [1] { "" } else { " * copies" };
        if enlarged.is_empty() {
            lines.push(line("n", &json!(rows)));
        } else {
            lines.extend([
                "# How many times over each sample uses the data.".into(),
                line("copies", &json!(copies)),
                line("n", &json!(format!("{rows}{enlarged}"))),
            ]);
        }
        if !self.strengths.is_empty() {
            lines.extend([
                "# The instruments' strength, as a multiple of what the data suggest.".into(),
                line("strength", &json!([0.25, 0.5, 1, 2])),
            ]);
        }
        for Estimated { equation, f, concentration } in self.strengths {
            lines.push(format!("# The sample's F of {f:.2} overstates the strength; this is net of the noise in it."));
            lines.push(line(
                &self.strength_name(*equation),
                &json!(format!("{} * strength{enlarged}", rounded(*concentration, 4))),
            ));
        }
        lines
    }

    fn formula(&self, relation: &Relation) -> String {
        let side = |columns: &[usize]| {
            let terms = columns.iter().filter(|column| **column != 0).map(|&column| self.world.term_text(column));
            let intercept = [(!columns.contains(&0), "0"), (columns == [0], "1")]
                .into_iter()
                .find(|case| case.0)
                .map(|case| case.1.to_owned());
            intercept.into_iter().chain(terms).collect::<Vec<_>>().join(" + ")
        };
        let specification = &self.source.specification;
        let is_listed = !self.world.is_complete
            || self.world.model.equations.iter().any(|equation| !equation.dependences.spanned.is_empty())
            || !specification.instruments.is_empty()
            || specification.equations.iter().any(|e| e.formula.value.instruments.is_some());
        let is_first_stage = relation.regressors == relation.instruments && self.world.model.equations.len() == 1;
        let list =
            if is_listed && !is_first_stage { format!(" | {}", side(&relation.instruments)) } else { String::new() };
        format!("{} ~ {}{list}", self.world.term_text(relation.outcome), side(&relation.regressors))
    }

    fn equation(&self, j: usize) -> Vec<String> {
        let relation = &self.world.relations[j];
        let mut lines = vec![
            String::new(),
            format!("[equations.{}]", key(&relation.name)),
            line("formula", &json!(self.formula(relation))),
        ];
        lines.extend(
            self.strengths
                .iter()
                .filter(|found| found.equation == j)
                .map(|_| line("concentration", &json!(self.strength_name(j)))),
        );
        lines.push(match self.settings.gaussian {
            true => line(
                "variance",
                &json!(rounded(relation.residuals.norm_squared() / relation.residuals.len() as f64, 8)),
            ),
            false => line("residuals", &json!(self.world.residual_names[j])),
        });
        let terms = relation.regressors.iter().zip(&relation.coefficients);
        lines.extend(terms.map(|(&column, value)| {
            format!("coefficients.{}", line(&term_name(&self.world.term_text(column)), &json!(rounded(*value, 12))))
        }));
        lines
    }

    fn errors(&self) -> Vec<String> {
        let relations = &self.world.relations;
        let correlation = |(j, i): (usize, usize)| {
            let (a, b) = (&relations[i].residuals, &relations[j].residuals);
            let value = rounded(dot(a, b) / (a.norm_squared() * b.norm_squared()).sqrt(), 8);
            format!(
                "correlation.{}",
                line(
                    &format!("{}.{}", relations[i].name, relations[j].name),
                    &json!(if value.is_finite() { value } else { 0.0 })
                )
            )
        };
        let lines: Vec<String> = match (self.settings.gaussian, self.plan.convention.covariance) {
            (true, _) => {
                crate::numeric::kernels::pairs(relations.len()).filter(|(j, i)| i != j).map(correlation).collect()
            }
            (false, Covariance::Cluster(by)) => {
                vec![line("cluster", &json!(self.world.cluster_names[by]))]
            }
            (false, Covariance::Hac(lags)) => vec![line("block", &json!(lags + 1))],
            (false, _) => Vec::new(),
        };
        if lines.is_empty() { lines } else { [vec![String::new(), "[errors]".into()], lines].concat() }
    }
}
