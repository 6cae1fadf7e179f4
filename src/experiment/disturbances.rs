//! The [errors] section and each equation's keys for its error, for one cell.

use super::grid::Parameters;
use super::specification::variable;
use super::tree::{Entry, Node, Value};
use super::variables::{autoregression, distribution, forbid};
use crate::error::{Error, Located, Result};
use crate::limits;
use crate::model::expand::Scope;
use crate::model::expression::{Expr, Function, Operator};
use crate::numeric::kernels::triangle;
use crate::simulate::{Distribution, ErrorLaw, Errors, Exogenous, Origin};

/// The columns of the data that hold residuals.
pub fn residual_columns(root: &Node) -> Result<Vec<Located<String>>> {
    root.section("equations").iter().filter_map(|equation| equation.node.get("residuals")).map(variable).collect()
}

/// Reads the errors. Variables that only they need are added to `exogenous`.
pub fn errors(root: &Node, point: &Parameters, scope: &Scope, exogenous: &mut Vec<Exogenous>) -> Result<Errors> {
    let none = Node { value: Value::Table(Vec::new()), span: 0..0 };
    let (section, equations) = (root.get("errors").unwrap_or(&none), root.section("equations"));
    let variables: Vec<String> = exogenous.iter().flat_map(|block| block.names.clone()).collect();
    let variables: Vec<&str> = variables.iter().map(String::as_str).collect();
    let conditional = |node: &Node| {
        let resolved = scope.aggregate(&node.expression()?).and_then(|expr| point.resolve(&expr, &[], &variables));
        resolved.map(|expr| node.locate(expr)).map_err(|error| error.at(&node.span))
    };
    let mut laws = Vec::new();
    for Entry { node: equation, .. } in equations {
        let own = equation.get("errors");
        let describes = |node: &&Node| node.entries().iter().any(|entry| entry.key.value != "ar");
        laws.push(ErrorLaw {
            distribution: standardisable(own.filter(describes).unwrap_or(section), point)?,
            variance: equation.get("variance").map_or_else(|| Ok(equation.locate(Expr::Number(1.0))), conditional)?,
            residual: equation.get("residuals").map(variable).transpose()?.map(|name| name.value),
            ar: autoregression(own.filter(|own| own.get("ar").is_some()).unwrap_or(section), point)?.unwrap_or(0.0),
        });
    }
    let cluster = section.get("cluster").map(variable).transpose()?;
    if laws.iter().any(|law| law.residual.is_some()) {
        return resampled(root, section, point, laws, cluster, exogenous);
    }
    forbid(section, ["block"], "errors that are not resampled from `residuals`")?;
    let share = point.checked(section, "share", "between 0 and 1", |share| (0.0..=1.0).contains(&share))?;
    match (&cluster, share) {
        (Some(_), None) => _ = section.require("share", "0.3")?,
        (None, Some(_)) => _ = section.require("cluster", "\"g\"")?,
        _ => {}
    }
    Ok(Errors { correlations: correlations(section, equations, &conditional)?, laws, cluster: cluster.zip(share) })
}

fn standardisable(node: &Node, point: &Parameters) -> Result<Distribution> {
    let law = distribution(node, point, &[])?;
    if law.is_normal() {
        forbid(node, ["sd"], "normal errors; give the equation a `variance`")?;
    }
    let sd = law.moments().1;
    if sd > 0.0 && sd.is_finite() {
        return Ok(law);
    }
    let place = ["df", "p", "sd"].into_iter().find_map(|key| node.get(key)).unwrap_or(node);
    Err(place
        .fault("errors are standardised, so they need a positive, finite variance")
        .help("t errors need df above 2"))
}

fn correlations(
    section: &Node,
    equations: &[Entry],
    read: &dyn Fn(&Node) -> Result<Located<Expr>>,
) -> Result<Vec<Located<Expr>>> {
    let count = triangle(equations.len() - 1);
    let Some(stated) = section.get("correlation") else {
        return Ok(vec![section.locate(Expr::Number(0.0)); count]);
    };
    if !matches!(stated.value, Value::Table(_)) {
        return Ok(vec![read(stated)?; count]);
    }
    let name = |i: usize| equations[i].key.value.as_str();
    let pairs = || (0..equations.len()).flat_map(|i| (0..i).map(move |j| (i, j)));
    let mut given: Vec<Option<Located<Expr>>> = vec![None; count];
    for outer in stated.entries() {
        // Without quotes, `first.second = 0.8` is a table within the table.
        let nested =
            outer.node.entries().iter().map(|inner| (format!("{}.{}", outer.key.value, inner.key.value), inner));
        let flat = outer.node.entries().is_empty().then(|| (outer.key.value.clone(), outer));
        for (key, entry) in nested.chain(flat) {
            let matches =
                |(i, j)| key == format!("{}.{}", name(i), name(j)) || key == format!("{}.{}", name(j), name(i));
            let known = pairs().map(|(i, j)| format!("{}.{}", name(j), name(i)));
            let place = pairs()
                .position(matches)
                .ok_or_else(|| Error::unknown("pair of equations", &key, known).at(&entry.key.span))?;
            if given[place].replace(read(&entry.node)?).is_some() {
                return Err(Error::new(format!("the correlation of `{key}` is given twice")).at(&entry.key.span));
            }
        }
    }
    Ok(given.into_iter().map(|given| given.unwrap_or_else(|| stated.locate(Expr::Number(0.0)))).collect())
}

/// Residuals stay in their rows, and all equations' take one random sign for each row, cluster or
/// block. That is a two-point innovation that is perfectly correlated across equations.
fn resampled(
    root: &Node,
    section: &Node,
    point: &Parameters,
    mut laws: Vec<ErrorLaw>,
    mut cluster: Option<Located<String>>,
    exogenous: &mut Vec<Exogenous>,
) -> Result<Errors> {
    forbid(section, ["correlation", "distribution", "ar", "share"], "errors that are resampled from `residuals`")?;
    for equation in root.section("equations") {
        equation.node.require("residuals", "\"its column\", as the other equations do")?;
        forbid(&equation.node, ["errors"], "errors that are resampled from `residuals`")?;
    }
    let mut hide = |name: &str, origin, span| {
        if exogenous.iter().all(|block| block.name != name) {
            exogenous.push(Exogenous { name: name.into(), names: vec![name.into()], origin, span, hidden: true });
        }
    };
    for Located { value, span } in residual_columns(root)? {
        hide(&value, Origin::Data { relabel: false }, span);
    }
    if let Some(length) = point.count(section, "block", 1..=limits::SAMPLE_VALUES)? {
        forbid(section, ["cluster"], "residuals that are resampled in blocks")?;
        let number = Expr::binary(Operator::Divide, Expr::variable("`row`"), Expr::Number(length as f64));
        hide("`row`", Origin::Trend, section.span.clone());
        hide("`block`", Origin::Derived(vec![Expr::unary(Function::Ceiling, number)]), section.span.clone());
        cluster = Some(section.locate("`block`".into()));
    }
    laws.iter_mut().for_each(|law| law.distribution = Distribution::Bernoulli { p: 0.5 });
    let correlations = vec![section.locate(Expr::Number(1.0)); triangle(laws.len() - 1)];
    Ok(Errors { laws, correlations, cluster: cluster.map(|by| (by, 1.0)) })
}
