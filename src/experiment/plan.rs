//! The estimators and tests of a file, applied to one model. `run` and `fit` share it.

use std::sync::Arc;

use super::grid::Parameters;
use super::parameters::ConfidenceLevel;
use super::specification::{equalities, variable};
use super::tree::{Node, Value};
use super::variables::forbid;
use crate::error::{Error, Result, Span, quoted_list};
use crate::estimate::Listed;
use crate::estimate::custom::{self, Estimator};
use crate::estimate::options::{Declaration, OptionKind, OptionValue, Options, Setting, StatedWeight};
use crate::estimate::{self, Convention, Covariance, Method};
use crate::inference::{self, Setup, Subject, TestMethod};
use crate::limits;
use crate::model::expand::Scope;
use crate::model::{CoefficientId, Model};

/// An estimator and the groups of equations that it estimates, each group in one go.
pub struct Estimation {
    pub label: String,
    pub method: Method,
    pub groups: Vec<PlannedGroup>,
}

#[derive(Clone)]
pub struct PlannedGroup {
    pub equations: Vec<usize>,
    /// The coefficients to report, with their places in the group's estimate.
    pub reported: Vec<(CoefficientId, usize)>,
}

pub struct Testing {
    pub label: String,
    pub test: TestMethod,
    pub subjects: Vec<Subject>,
    /// Whether the file lists it.
    pub requested: bool,
}

pub struct Plan {
    pub estimations: Vec<Estimation>,
    pub tests: Vec<Testing>,
    /// The built-in estimators, as the file lists them.
    pub listed: Vec<Listed>,
    pub level: f64,
    /// The file's own convention.
    pub convention: Convention,
    /// What was left out or ignored, and why.
    pub notes: Vec<String>,
    /// The errors for listed estimators and tests that have nothing to do in this model.
    pub idle: Vec<(String, Error)>,
}

/// What a plan is made for.
pub struct Request<'a> {
    pub root: &'a Node,
    pub model: &'a Model,
    pub scope: &'a Scope,
    pub point: &'a Parameters,
    pub level: &'a ConfidenceLevel,
    pub custom: &'a [(String, Arc<dyn Estimator>)],
    /// Whether this is for data, where every coefficient and every test that applies is reported.
    pub exhaustive: bool,
}

fn name(node: &Node) -> &str {
    node.text().or_else(|| node.text_of("name")).unwrap_or_default()
}

fn label(node: &Node) -> &str {
    node.text_of("label").unwrap_or_else(|| name(node))
}

/// Refuses a list in which two entries would have the same label.
pub fn check_labels(nodes: &[Node]) -> Result<()> {
    for (place, node) in nodes.iter().enumerate() {
        if label(node).trim().is_empty() {
            return Err(node.fault("a label cannot be empty"));
        }
        if nodes[..place].iter().any(|earlier| label(earlier) == label(node)) {
            let help = format!("give one of them its own: {{ name = \"{0}\", label = \"{0}_2\" }}", name(node));
            return Err(node.fault(format!("duplicate label `{}`", label(node))).help(help));
        }
    }
    Ok(())
}

impl Plan {
    pub fn new(request: &Request) -> Result<Self> {
        let Request { root, model, point, .. } = *request;
        let level = request.level.value;
        let convention = request.convention(root, Convention::CLASSICAL)?;
        let mut plan = Self {
            estimations: Vec::new(),
            tests: Vec::new(),
            listed: Vec::new(),
            level,
            convention,
            notes: Vec::new(),
            idle: Vec::new(),
        };
        plan.notes.extend(request.level.warning.clone());
        let focus = request.focus()?;
        let reported = request.reported(&focus, &mut plan.notes)?;

        let unlisted = |name: &str| Node { value: Value::Text(name.into()), span: 0..0 };
        let defaults = estimate::families::DEFAULT.map(unlisted);
        let listed = root.get("estimators").map(Node::items);
        for node in listed.unwrap_or(&defaults) {
            let Some(entry) = estimate::families::find(name(node)) else { continue };
            let options = request.options(node, entry.options, convention)?;
            let method = (entry.build)(&options).map_err(|error| error.at(&node.span))?;
            plan.note_ignored(label(node), &options, method.convention, model);
            plan.add_estimation(model, label(node), method, (&focus, &reported), listed.map(|_| &node.span))?;
            plan.listed.push(Listed { label: label(node).to_owned(), entry, options });
        }
        for (label, estimator) in request.custom {
            if plan.estimations.iter().any(|estimation| estimation.label == *label) {
                return Err(Error::new(format!("duplicate label `{label}`")));
            }
            plan.add_estimation(
                model,
                label,
                custom::method(estimator.clone(), convention),
                (&focus, &reported),
                None,
            )?;
        }

        let scope = Scope { parameters: point.values.clone(), ..request.scope.clone() };
        let estimators = plan.listed.clone();
        let setup = Setup { model, scope: &scope, alpha: 1.0 - level, estimators: &estimators };
        let listed = root.list("tests");
        let others = inference::registry::TESTS
            .iter()
            .filter(|entry| request.exhaustive && listed.iter().all(|node| label(node) != entry.name));
        let others: Vec<Node> = others.map(|entry| unlisted(entry.name)).collect();
        for (node, requested) in others.iter().map(|node| (node, false)).chain(listed.iter().map(|node| (node, true))) {
            let Some(entry) = inference::registry::find(name(node)) else { continue };
            let options = request.options(node, entry.options, convention)?;
            match (entry.build)(&options, &setup) {
                Ok(test) => {
                    plan.note_ignored(label(node), &options, test.convention, model);
                    plan.add_test(model, node, test, &reported, requested);
                }
                Err(error) if requested => return Err(error.at(&node.span)),
                Err(_) => {}
            }
        }
        Ok(plan)
    }

    /// Whether anything reads the observations, and not just their cross-products.
    pub fn needs_rows(&self) -> bool {
        self.estimations.iter().any(|estimation| estimation.method.needs_rows && !estimation.groups.is_empty())
            || self.tests.iter().any(|testing| testing.test.needs_rows)
    }

    pub fn alpha(&self) -> f64 {
        1.0 - self.level
    }

    fn note_ignored(&mut self, label: &str, options: &Options, used: Convention, model: &Model) {
        for remark in options.ignored(used, model) {
            self.notes.push(format!("`{label}` {remark}"));
        }
    }

    fn add_estimation(
        &mut self,
        model: &Model,
        label: &str,
        method: Method,
        (focus, reported): (&[CoefficientId], &[CoefficientId]),
        listed: Option<&Span>,
    ) -> Result<()> {
        let (mut groups, mut seen, mut refusals) = (Vec::new(), Vec::new(), Vec::new());
        for &CoefficientId { equation, .. } in reported {
            if seen.contains(&equation) {
                continue;
            }
            let equations = method.group(model, equation);
            seen.extend(&equations);
            let unidentified = |j: &&usize| {
                model.identification[**j].identified_by.is_none() && focus.iter().any(|c| c.equation == **j)
            };
            if let Some(&j) = equations.iter().find(unidentified).filter(|_| method.identified_by.is_some()) {
                return Err(under_identified(model, j));
            }
            match method.refusal(model, &equations) {
                Some(reason) => refusals.push(reason),
                None => {
                    let estimated = model.coefficients().filter(|c| equations.contains(&c.equation));
                    let reported =
                        estimated.zip(0..).filter(|entry| reported.binary_search(&entry.0).is_ok()).collect();
                    groups.push(PlannedGroup { equations, reported });
                }
            }
        }
        if let (Some(span), Some(reason), true) =
            (listed, refusals.first(), groups.is_empty() && !method.abstains(model))
        {
            self.idle.push((
                label.to_owned(),
                Error::new(format!("`{label}` cannot estimate this model: {reason}")).at(span),
            ));
        }
        self.notes
            .extend(refusals.iter().map(|reason| format!("`{label}` is left out where it cannot be used: {reason}")));
        self.estimations.push(Estimation { label: label.to_owned(), method, groups });
        Ok(())
    }

    fn add_test(&mut self, model: &Model, node: &Node, test: TestMethod, reported: &[CoefficientId], requested: bool) {
        let (label, subjects) = (label(node).to_owned(), test.subjects(model, reported));
        if requested && subjects.is_empty() {
            let reason = format!("it needs an equation in focus that has {}", test.requirement());
            self.idle
                .push((format!("test {label}"), node.fault(format!("the test `{label}` does not apply: {reason}"))));
            self.notes.push(format!("the test `{label}` is left out where it does not apply: {reason}"));
        }
        self.tests.push(Testing { label, test, subjects, requested });
    }
}

fn under_identified(model: &Model, equation: usize) -> Error {
    let stated = &model.equations[equation];
    let mut message =
        format!("equation `{}` is under-identified: {}", stated.name, model.identification[equation].fault());
    if !stated.dependences.redundant.is_empty() {
        message += &format!(
            "; the other instruments reproduce {}",
            quoted_list(model.column_names(&stated.dependences.redundant))
        );
    }
    let instrumented = quoted_list(stated.term_names(stated.layout.endogenous_terms()));
    let repeat = if stated.lists_instruments { "Exogenous regressors go after the `|` too. " } else { "" };
    Error::new(message).at(&stated.span).help(format!(
        "it instruments {instrumented}. {repeat}Give it an instrument that moves them, leave it out of `focus`, or use only `ols`; `simeq check` explains"
    ))
}

impl Request<'_> {
    fn focus(&self) -> Result<Vec<CoefficientId>> {
        let Some(stated) = self.root.get("focus") else {
            return Ok(self.model.coefficients().collect());
        };
        let mut focus = Vec::new();
        for node in stated.items() {
            focus.extend(node.parsed(|name| self.model.select(name))?.value);
        }
        focus.sort_unstable();
        focus.dedup();
        if focus.is_empty() {
            Err(stated.fault("`focus` names no coefficient").help("remove it to report all"))
        } else {
            Ok(focus)
        }
    }

    /// The coefficients that get rows. A dropped term has no estimate. The terms that take up its
    /// effect have one, but in a simulation no true value to set it against.
    fn reported(&self, focus: &[CoefficientId], notes: &mut Vec<String>) -> Result<Vec<CoefficientId>> {
        let model = self.model;
        if self.exhaustive {
            return Ok(model.estimated_coefficients().collect());
        }
        let estimated = focus.iter().filter(|c| !model.equations[c.equation].is_dropped(c.term));
        let (absorbing, reported): (Vec<CoefficientId>, Vec<CoefficientId>) =
            estimated.partition(|c| model.equations[c.equation].dependences.absorbing.contains(&c.term));
        if !absorbing.is_empty() {
            let names = quoted_list(absorbing.iter().map(|c| model.names(*c)).map(|(e, term)| format!("{e}.{term}")));
            notes.push(format!(
                "coefficients that take up the effect of a dropped term have no true value, and no rows: {names}"
            ));
        }
        if reported.is_empty() {
            let error = Error::new("every coefficient in focus is collinear with others, so none can be estimated");
            return Err(error.at(&model.equations[focus[0].equation].span));
        }
        Ok(reported)
    }

    fn convention(&self, owner: &Node, inherited: Convention) -> Result<Convention> {
        let small_sample = owner.flag("small_sample").unwrap_or(inherited.small_sample);
        let Some(node) = owner.get("covariance") else {
            return Ok(Convention { small_sample, ..inherited });
        };
        let kind = node
            .text()
            .map_or_else(|| node.require("kind", "\"cluster\"").map(|kind| kind.text().unwrap_or_default()), Ok)?;
        let foreign = [("by", "cluster"), ("lags", "hac")].into_iter().filter(|key| key.1 != kind);
        forbid(node, foreign.map(|key| key.0), &format!("the {kind} covariance"))?;
        let whole = |example: &str| format!("write covariance = {{ kind = \"{kind}\", {example} }}");
        let covariance = match kind {
            "cluster" => {
                let by = variable(node.require("by", "").map_err(|error| error.help(whole("by = \"g\"")))?)?;
                Covariance::Cluster(self.model.clusters.iter().position(|name| *name == by.value).unwrap_or(0))
            }
            "hac" => {
                node.require("lags", "").map_err(|error| error.help(whole("lags = 4")))?;
                Covariance::Hac(self.point.count(node, "lags", 0..=100 * limits::LAG)?.unwrap_or(0))
            }
            _ => kind
                .strip_prefix("hc")
                .and_then(|digit| digit.parse().ok())
                .map_or(Covariance::Classical, Covariance::Hc),
        };
        Ok(Convention { covariance, small_sample })
    }

    fn options(&self, node: &Node, declared: &[Declaration], inherited: Convention) -> Result<Options> {
        let mut settings = Vec::new();
        for &declaration in declared {
            let Declaration { key, kind, .. } = declaration;
            let Some(stated) = node.get(key) else { continue };
            let setting = match (kind, &stated.value) {
                (OptionKind::Number, _) => OptionValue::Number(self.point.number(stated)?),
                (OptionKind::Equalities, _) => OptionValue::Equalities(equalities(stated.items(), true)?),
                (_, Value::Flag(flag)) => OptionValue::Flag(*flag),
                (_, Value::List(rows)) => {
                    if let Some(row) = rows.iter().find(|row| row.items().len() != rows.len()) {
                        return Err(row.fault("a weight matrix must be square"));
                    }
                    let numbers = |row: &Node| row.items().iter().map(|entry| self.point.number(entry)).collect();
                    OptionValue::Weight(StatedWeight::Rows(rows.iter().map(numbers).collect::<Result<_>>()?))
                }
                (OptionKind::Weight, _) if stated.text() == Some("identity") => {
                    OptionValue::Weight(StatedWeight::Identity)
                }
                (OptionKind::Weight, _) => OptionValue::Weight(StatedWeight::TwoStage),
                _ => OptionValue::Word(stated.text().unwrap_or_default().to_owned()),
            };
            settings.push(Setting { declaration, value: setting, span: stated.span.clone() });
        }
        Ok(Options {
            convention: self.convention(node, inherited)?,
            own_covariance: node.get("covariance").is_some(),
            own_small_sample: node.get("small_sample").is_some(),
            settings,
        })
    }
}
