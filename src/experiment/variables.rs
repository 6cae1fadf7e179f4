//! The [exogenous] section, for one cell.

use std::collections::BTreeSet;

use super::grid::Parameters;
use super::specification::variable;
use super::tree::{Entry, Node};
use crate::data::DataTable;
use crate::error::{Error, Result};
use crate::limits;
use crate::model::expand::{Level, Scope};
use crate::model::population::{FIXED_STREAM, Streams};
use crate::model::specification::Specification;
use crate::numeric::Matrix;
use crate::numeric::cholesky::semidefinite_root;
use crate::simulate::{Distribution, Exogenous, Origin};

/// The keys that each kind of distribution takes.
fn own_keys(kind: &str) -> &'static [&'static str] {
    match kind {
        "normal" | "lognormal" => &["mean", "sd"],
        "t" | "chi_squared" => &["df"],
        "uniform" => &["min", "max"],
        "bernoulli" => &["p"],
        _ => &[],
    }
}

fn kind(node: &Node) -> &str {
    let derived =
        node.entries().is_empty() && node.expression().is_ok() || node.text().is_some() || node.get("value").is_some();
    if derived { "derived" } else { node.text_of("distribution").unwrap_or("normal") }
}

pub fn is_from_data(node: &Node) -> bool {
    kind(node) == "data"
}

/// Refuses the first of `keys` that the table has.
pub fn forbid<'a>(node: &Node, keys: impl IntoIterator<Item = &'a str>, what: &str) -> Result<()> {
    let found = keys.into_iter().find_map(|key| node.entries().iter().find(|entry| entry.key.value == key));
    found.map_or(Ok(()), |entry| {
        Err(Error::new(format!("`{}` does not apply to {what}", entry.key.value)).at(&entry.key.span))
    })
}

/// The distribution that a table describes. Its numbers may use the position `j`.
pub fn distribution(node: &Node, point: &Parameters, indices: &[(&str, usize)]) -> Result<Distribution> {
    let kind = node.text_of("distribution").unwrap_or("normal");
    let foreign = ["mean", "sd", "df", "min", "max", "p"].into_iter().filter(|key| !own_keys(kind).contains(key));
    forbid(node, foreign, &format!("the {kind} distribution"))?;
    let number = |key: &str, default: Option<f64>, requirement: &str, holds: &dyn Fn(f64) -> bool| {
        let value = match (node.get(key), default) {
            (None, Some(default)) => default,
            _ => point.indexed(node.require(key, "5")?, indices)?,
        };
        let place = node.get(key).unwrap_or(node);
        if holds(value) {
            Ok(value)
        } else {
            Err(place.fault(format!("`{key}` is {value}, but must be {requirement}")))
        }
    };
    let any = |key, default| number(key, Some(default), "", &|_| true);
    let (sd, df) =
        (|| number("sd", Some(1.0), "at least 0", &|sd| sd >= 0.0), || number("df", None, "positive", &|df| df > 0.0));
    Ok(match kind {
        "t" => Distribution::StudentT { df: df()? },
        "chi_squared" => Distribution::ChiSquared { df: df()? },
        "lognormal" => Distribution::LogNormal { mean: any("mean", 0.0)?, sd: sd()? },
        "uniform" => {
            let min = any("min", 0.0)?;
            Distribution::Uniform { min, max: number("max", Some(1.0), "above `min`", &|max| max > min)? }
        }
        "bernoulli" => {
            Distribution::Bernoulli { p: number("p", Some(0.5), "between 0 and 1", &|p| (0.0..=1.0).contains(&p))? }
        }
        _ => Distribution::Normal { mean: any("mean", 0.0)?, sd: sd()? },
    })
}

pub fn autoregression(node: &Node, point: &Parameters) -> Result<Option<f64>> {
    point.checked(node, "ar", "strictly between -1 and 1", |ar| ar.abs() < 1.0)
}

fn block_size(entry: &Entry, point: &Parameters) -> Result<Option<usize>> {
    if kind(&entry.node) == "dummies" {
        entry.node.require("count", "\"k\"")?;
    }
    point.count(&entry.node, "count", 0..=limits::COLUMNS)
}

/// What the names in the formulas stand for in a simulation.
pub fn scope(
    root: &Node,
    specification: &Specification,
    point: &Parameters,
    data: Option<&DataTable>,
) -> Result<Scope> {
    let mut scope = Scope { texts: data.map(DataTable::text_columns).unwrap_or_default(), ..Scope::default() };
    let categorical: Vec<&str> = specification
        .mentions()
        .iter()
        .filter(|m| m.categorical || scope.texts.contains(&m.variable.name))
        .map(|m| m.variable.name.as_str())
        .collect();
    for entry in root.section("exogenous") {
        let name = &entry.key.value;
        scope.blocks.extend(block_size(entry, point)?.map(|size| (name.clone(), size)));
        let numbered =
            |range: std::ops::RangeInclusive<usize>| range.map(|level| (level.to_string(), level as f64)).collect();
        let levels: Vec<(String, f64)> =
            match (kind(&entry.node), data.and_then(|table| Some((table, table.position(name)?)))) {
                _ if !categorical.contains(&name.as_str()) => continue,
                ("groups", _) => numbered(1..=group_count(&entry.node, point)?),
                ("bernoulli", _) => numbered(0..=1),
                ("data", Some((table, position))) => {
                    let complete = (0..table.rows).filter(|&row| table.is_complete(row));
                    table.series[position].name_levels(complete.map(|row| table.series[position].values[row]))
                }
                _ => continue,
            };
        scope.levels.push((name.clone(), levels.into_iter().map(|(name, value)| Level { name, value }).collect()));
    }
    scope.streams = Some(streams(root, &scope)?);
    let equalities = specification.identities.iter().chain(&specification.restrictions);
    let used: Vec<_> =
        equalities.flat_map(|stated| [stated.value.left.leaves(), stated.value.right.leaves()].concat()).collect();
    scope.parameters =
        point.values.iter().filter(|value| used.iter().any(|leaf| leaf.name == value.0)).cloned().collect();
    Ok(scope)
}

/// The independent random streams that each exogenous variable is made from.
fn streams(root: &Node, scope: &Scope) -> Result<Streams> {
    let mut streams = Streams::new();
    let (derived, drawn): (Vec<&Entry>, Vec<&Entry>) =
        root.section("exogenous").iter().partition(|entry| kind(&entry.node) == "derived");
    for Entry { key, node } in drawn {
        let is_fixed = own_keys(kind(node)).is_empty() || node.flag("fixed") == Some(true);
        let first = streams.len() + 1;
        for (j, name) in scope.members_of(&key.value).into_iter().enumerate() {
            let own = if node.get("correlation").is_some() { first } else { first + j };
            streams.insert(name, BTreeSet::from([if is_fixed { FIXED_STREAM } else { own }]));
        }
    }
    for Entry { key, node } in derived {
        let mut own = BTreeSet::new();
        for variable in node.get("value").unwrap_or(node).expression()?.leaves() {
            own.extend(scope.members_of(&variable.name).iter().filter_map(|name| streams.get(name)).flatten());
        }
        for name in scope.members_of(&key.value) {
            streams.insert(name, own.clone());
        }
    }
    Ok(streams)
}

fn group_count(node: &Node, point: &Parameters) -> Result<usize> {
    node.require("groups", "20")?;
    Ok(point.count(node, "groups", 1..=limits::SAMPLE_VALUES / 100)?.unwrap_or(1))
}

/// The names of all exogenous variables, with blocks written out.
pub fn names(root: &Node, scope: &Scope) -> Vec<String> {
    root.section("exogenous").iter().flat_map(|entry| scope.members_of(&entry.key.value)).collect()
}

pub fn exogenous(
    root: &Node,
    specification: &Specification,
    point: &Parameters,
    scope: &Scope,
) -> Result<Vec<Exogenous>> {
    let all = names(root, scope);
    let all: Vec<&str> = all.iter().map(String::as_str).collect();
    let block = |entry: &Entry| {
        let (name, span) = (&entry.key.value, entry.key.span.clone());
        let names = scope.members_of(name);
        if let Some(clash) = [name].into_iter().chain(&names).find(|name| point.get(name).is_some() || *name == "const")
        {
            return Err(Error::new(format!("`{clash}` is already the name of a parameter or of the intercept"))
                .at(&span)
                .help("rename one of them"));
        }
        let only_clusters = specification.mentions().iter().all(|mention| mention.variable.name != *name)
            && (specification.clusters.iter().any(|by| by.value == *name)
                || root.get("errors").and_then(|e| e.text_of("cluster")) == Some(name));
        let origin = origin(&entry.node, names.len(), point, scope, &all, only_clusters)?;
        Ok(Exogenous { name: name.clone(), names, origin, span, hidden: false })
    };
    root.section("exogenous").iter().map(block).collect()
}

fn origin(
    node: &Node,
    count: usize,
    point: &Parameters,
    scope: &Scope,
    variables: &[&str],
    only_clusters: bool,
) -> Result<Origin> {
    let kind = kind(node);
    let allowed: &[&str] = match kind {
        "derived" => &["value", "count"],
        "groups" => &["distribution", "groups", "sizes"],
        "dummies" => &["distribution", "count", "sizes"],
        "trend" => &["distribution"],
        "data" => &["distribution", "count"],
        "normal" => &["distribution", "count", "fixed", "cluster", "correlation", "ar"],
        _ => &["distribution", "count", "fixed", "cluster"],
    };
    let keys = node.entries().iter().map(|entry| entry.key.value.as_str());
    forbid(
        node,
        keys.filter(|key| !allowed.contains(key) && !own_keys(kind).contains(key)),
        &format!("a {kind} variable"),
    )?;
    Ok(match kind {
        "derived" => {
            let value = node.get("value").unwrap_or(node);
            let member = |j: usize| {
                let expr = scope.aggregate(&value.expression()?)?;
                match node.get("count") {
                    Some(_) => point.resolve(&scope.member(&expr, j), &[("j", j)], variables),
                    None => point.resolve(&expr, &[], variables),
                }
            };
            Origin::Derived((1..=count).map(member).collect::<Result<_>>().map_err(|error| error.at(&value.span))?)
        }
        "groups" => Origin::Groups { ends: group_ends(node, group_count(node, point)?, point)?, dummies: false },
        "dummies" => Origin::Groups { ends: group_ends(node, count + 1, point)?, dummies: true },
        "trend" => Origin::Trend,
        "data" => Origin::Data { relabel: only_clusters },
        _ => Origin::Random {
            distribution: distribution(node, point, &[])?,
            root: node.get("correlation").map(|correlation| correlation_root(correlation, count, point)).transpose()?,
            ar: autoregression(node, point)?.unwrap_or(0.0),
            fixed: node.flag("fixed").unwrap_or(false),
            cluster: node.get("cluster").map(variable).transpose()?.map(|by| by.value),
        },
    })
}

/// The share of the sample at which each group ends.
fn group_ends(node: &Node, groups: usize, point: &Parameters) -> Result<Vec<f64>> {
    let (mut ends, mut total) = (Vec::new(), 0.0);
    for j in 1..=groups {
        let size = node.get("sizes").map_or(Ok(1.0), |sizes| point.indexed(sizes, &[("j", j)]))?;
        if size <= 0.0 {
            return Err(node
                .get("sizes")
                .unwrap_or(node)
                .fault(format!("group {j} has the size {size}, but sizes must be positive")));
        }
        total += size;
        ends.push(total);
    }
    Ok(ends.into_iter().map(|end| end / total).collect())
}

fn correlation_root(node: &Node, count: usize, point: &Parameters) -> Result<Matrix> {
    let (expr, mut matrix) = (node.expression()?, Matrix::identity(count));
    for (i, j) in crate::numeric::kernels::pairs(count).filter(|(i, j)| i != j) {
        let value = point.resolve(&expr, &[("i", i + 1), ("j", j + 1)], &[]).map_err(|error| error.at(&node.span))?;
        matrix[(i, j)] = value.as_number().unwrap_or(f64::NAN);
        matrix[(j, i)] = matrix[(i, j)];
    }
    semidefinite_root(&matrix).ok_or_else(|| {
        node.fault("the block's correlation matrix is not positive semi-definite")
            .help("a common correlation of k members lies between -1/(k - 1) and 1")
    })
}
