//! R's formula language: `y ~ x + a*b + factor(g) | z + ...`.

use std::collections::HashSet;

use super::expression::Expr;
use super::syntax::{Parser, Token};
use crate::error::{Error, Result};
use crate::limits;

/// One name or call in a formula.
#[derive(Clone, Debug)]
pub struct Factor {
    /// Its tokens' text, so that a block's name can be replaced by a member's.
    pub pieces: Vec<String>,
    pub expr: Expr,
    /// Whether it was written `factor(g)`.
    pub categorical: bool,
}

impl Factor {
    pub fn name(&self) -> String {
        self.pieces.concat()
    }

    /// Whether it is just a variable's name.
    pub fn is_bare(&self) -> bool {
        self.pieces.len() == 1
    }

    fn key(&self) -> String {
        format!("{}{}", if self.categorical { "factor " } else { "" }, self.expr)
    }
}

/// A product of factors; the intercept is the empty product.
#[derive(Clone, Debug, Default)]
pub struct Product(pub Vec<Factor>);

impl Product {
    pub fn name(&self) -> String {
        if self.0.is_empty() {
            return "const".into();
        }
        self.0.iter().map(Factor::name).collect::<Vec<_>>().join(":")
    }

    /// The same for `a:b` and `b:a`.
    pub fn key(&self) -> Vec<String> {
        let mut keys: Vec<String> = self.0.iter().map(Factor::key).collect();
        keys.sort();
        keys
    }

    fn times(&self, other: &Self) -> Self {
        let new = other.0.iter().filter(|f| self.0.iter().all(|own| own.key() != f.key()));
        Self(self.0.iter().chain(new).cloned().collect())
    }
}

#[derive(Clone, Debug)]
pub struct Formula {
    pub outcome: Factor,
    pub regressors: Vec<Product>,
    /// The list after `|`.
    pub instruments: Option<Vec<Product>>,
}

impl Formula {
    pub fn parse(text: &str) -> Result<Self> {
        let mut parser = Parser::new(text, false)?;
        let outcome = factor(&mut parser)?;
        parser.expect("~").map_err(|e| e.help("a formula reads `y ~ x + w`, or `y ~ x + w | z + w`"))?;
        if outcome.categorical || outcome.expr.leaves().iter().all(|variable| variable.lag > 0) {
            return Err(Error::new("the left side must be a current, numeric variable"));
        }
        let regressors = side(&mut parser, &[])?;
        let instruments = if parser.eat("|") { Some(side(&mut parser, &regressors)?) } else { None };
        finish(&mut parser)?;
        if regressors.is_empty() {
            return Err(Error::new("the formula has no regressors"));
        }
        Ok(Self { outcome, regressors, instruments })
    }
}

/// Terms on their own, with no intercept unless `1` or `const` is written.
pub fn terms(text: &str) -> Result<Vec<Product>> {
    let mut parser = Parser::new(text, false)?;
    let terms = sum(&mut parser, Vec::new(), &[])?;
    finish(&mut parser).map(|()| terms)
}

fn finish(parser: &mut Parser) -> Result<()> {
    let help = match parser.peek(0) {
        Some(Token::Symbol("^" | "**" | "/" | "<" | ">" | "<=" | ">=" | "==" | "!=")) => {
            "arithmetic in a formula goes inside I(...), as in I(x^2)"
        }
        Some(Token::Symbol("|")) => "a formula has one `|`, followed by all of its instruments",
        _ => "join terms with `+`",
    };
    parser.finish().map_err(|error| error.help(help))
}

/// One side of `|`, with main effects before interactions as in R.
fn side(parser: &mut Parser, dot: &[Product]) -> Result<Vec<Product>> {
    let mut terms = sum(parser, vec![Product::default()], dot)?;
    terms.sort_by_key(|term| term.0.len());
    Ok(terms)
}

fn sum(parser: &mut Parser, mut terms: Vec<Product>, dot: &[Product]) -> Result<Vec<Product>> {
    let mut subtract = parser.eat("-");
    loop {
        let zero = parser.peek(0) == Some(&Token::Number(0.0));
        parser.position += usize::from(zero);
        let next = if zero { vec![Product::default()] } else { crossing(parser, dot)? };
        if subtract != zero {
            let removed: HashSet<_> = next.iter().map(Product::key).collect();
            terms.retain(|term| !removed.contains(&term.key()));
        } else {
            terms.extend(next);
        }
        within_limit(terms.len())?;
        subtract = parser.eat("-");
        if !subtract && !parser.eat("+") {
            return Ok(distinct(terms));
        }
    }
}

fn distinct(mut terms: Vec<Product>) -> Vec<Product> {
    let mut seen = HashSet::new();
    terms.retain(|term| seen.insert(term.key()));
    terms
}

pub fn within_limit(terms: usize) -> Result<()> {
    if terms > limits::COLUMNS {
        return Err(Error::new(format!("the model has more than the limit of {} terms", limits::COLUMNS)));
    }
    Ok(())
}

fn products(left: &[Product], right: &[Product]) -> Result<Vec<Product>> {
    within_limit(left.len() * right.len())?;
    if left.iter().chain(right).any(|term| term.0.len() >= limits::NESTING) {
        return Err(Error::new(format!("an interaction has more than the limit of {} factors", limits::NESTING)));
    }
    Ok(distinct(left.iter().flat_map(|a| right.iter().map(|b| a.times(b))).collect()))
}

/// `a*b`, which is `a + b + a:b`.
fn crossing(parser: &mut Parser, dot: &[Product]) -> Result<Vec<Product>> {
    let mut terms = interaction(parser, dot)?;
    while parser.eat("*") {
        let right = interaction(parser, dot)?;
        let both = products(&terms, &right)?;
        terms = distinct([terms, right, both].concat());
    }
    Ok(terms)
}

fn interaction(parser: &mut Parser, dot: &[Product]) -> Result<Vec<Product>> {
    let mut terms = group(parser, dot)?;
    while parser.eat(":") {
        terms = products(&terms, &group(parser, dot)?)?;
    }
    Ok(terms)
}

fn group(parser: &mut Parser, dot: &[Product]) -> Result<Vec<Product>> {
    if parser.eat("(") {
        let terms = parser.nested(|parser| sum(parser, Vec::new(), dot))?;
        return parser.expect(")").map(|()| terms);
    }
    if !dot.is_empty() && parser.eat(".") {
        return Ok(dot.to_vec());
    }
    let intercept = [Token::Number(1.0), Token::Name("const".into())];
    if parser.peek(0).is_some_and(|token| intercept.contains(token)) {
        parser.position += 1;
        return Ok(vec![Product::default()]);
    }
    Ok(vec![Product(vec![factor(parser)?])])
}

fn factor(parser: &mut Parser) -> Result<Factor> {
    let start = parser.position;
    let Some(Token::Name(name)) = parser.peek(0) else {
        return Err(parser.unexpected("a variable").help("arithmetic in a formula goes inside I(...)"));
    };
    let categorical = name == "factor" && parser.peek(1) == Some(&Token::Symbol("("));
    parser.position += 2 * usize::from(categorical);
    let expr = parser.operand()?;
    if categorical && (expr.as_variable().is_none() || !parser.eat(")")) {
        return Err(Error::new("`factor` takes one variable, as in `factor(g)`"));
    }
    if expr.leaves().is_empty() {
        return Err(Error::new("a term must hold a variable"));
    }
    let piece = |(token, text): &(Token, &str)| match token {
        Token::Name(name) => name.clone(),
        _ => (*text).to_owned(),
    };
    Ok(Factor { pieces: parser.since(start).iter().map(piece).collect(), expr, categorical })
}
