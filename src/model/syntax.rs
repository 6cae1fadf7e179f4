//! Tokens to expressions.

use super::expression::{Expr, FUNCTIONS, Function, OPERATORS, Operator, Variable};
use super::tokens::{Token, first_token};
use crate::error::{Error, Result, quoted_list};
use crate::limits;

/// The function that picks one of its further arguments by the first.
pub const CHOOSE: &str = "choose";

const COMPARISONS: [&str; 6] = ["<=", ">=", "==", "!=", "<", ">"];

pub fn expression(text: &str) -> Result<Expr> {
    let mut parser = Parser::new(text, false)?;
    let expr = parser.expression()?;
    parser.finish().map(|()| expr)
}

/// An expression that may also compare variables with texts, as in `region != "north"`.
#[derive(Clone, Debug)]
pub struct Condition {
    pub expr: Expr,
    pub matches: Vec<TextMatch>,
}

/// Whether a variable is a text. In the expression it is a leaf of its own.
#[derive(Clone, Debug)]
pub struct TextMatch {
    pub leaf: String,
    pub variable: String,
    pub text: String,
}

pub fn condition(text: &str) -> Result<Condition> {
    let mut parser = Parser::new(text, false)?;
    parser.matches = Some(Vec::new());
    let expr = parser.expression()?;
    if parser.eat("=") {
        return Err(Error::new(
            "a condition compares with `==`, and not with `=`",
        ));
    }
    parser.finish()?;
    Ok(Condition {
        expr,
        matches: parser.matches.unwrap_or_default(),
    })
}

/// Parses `left = right` into its two sides. With `coefficients`, a name that holds a dot runs on
/// through parentheses and colons, as in `consumption.lag(P)`.
pub fn equality(text: &str, coefficients: bool) -> Result<(Expr, Expr)> {
    let mut parser = Parser::new(text, coefficients)?;
    let left = parser.expression()?;
    parser.expect("=")?;
    let right = parser.expression()?;
    parser.finish().map(|()| (left, right))
}

/// A cursor over tokens, each with the text that it came from.
pub struct Parser<'a> {
    tokens: Vec<(Token, &'a str)>,
    pub position: usize,
    depth: usize,
    operations: usize,
    /// The comparisons with texts so far; `None` where there may be none.
    matches: Option<Vec<TextMatch>>,
}

impl<'a> Parser<'a> {
    pub fn new(text: &'a str, coefficients: bool) -> Result<Self> {
        let mut tokens = Vec::new();
        let mut rest = text.trim_start();
        while !rest.is_empty() {
            let (token, len) = first_token(rest, coefficients)?;
            tokens.push((token, &rest[..len]));
            rest = rest[len..].trim_start();
        }
        Ok(Self {
            tokens,
            position: 0,
            depth: 0,
            operations: 0,
            matches: None,
        })
    }

    pub fn peek(&self, ahead: usize) -> Option<&Token> {
        self.tokens
            .get(self.position + ahead)
            .map(|(token, _)| token)
    }

    /// The tokens from `start` up to the cursor, with their text.
    pub fn since(&self, start: usize) -> &[(Token, &'a str)] {
        &self.tokens[start..self.position]
    }

    pub fn eat(&mut self, symbol: &str) -> bool {
        let found = matches!(self.peek(0), Some(Token::Symbol(s)) if *s == symbol);
        self.position += usize::from(found);
        found
    }

    pub fn expect(&mut self, symbol: &str) -> Result<()> {
        if self.eat(symbol) {
            Ok(())
        } else {
            Err(self.unexpected(&format!("`{symbol}`")))
        }
    }

    pub fn finish(&self) -> Result<()> {
        self.peek(0)
            .map_or(Ok(()), |_| Err(self.unexpected("an operator or the end")))
    }

    pub fn unexpected(&self, wanted: &str) -> Error {
        let after = match self.tokens[..self.position].last() {
            Some((_, text)) => format!(" after `{text}`"),
            None => String::new(),
        };
        let found = match self.tokens.get(self.position) {
            Some((_, text)) => format!("`{text}`"),
            None => "nothing".to_owned(),
        };
        Error::new(format!("expected {wanted}{after}, but found {found}"))
    }

    /// Goes one level deeper, within the limit on nesting.
    pub fn descend(&mut self) -> Result<()> {
        if self.depth == limits::NESTING {
            return Err(Error::new(format!(
                "this is nested deeper than the limit of {} levels",
                limits::NESTING
            )));
        }
        self.depth += 1;
        Ok(())
    }

    pub fn ascend(&mut self) {
        self.depth -= 1;
    }

    fn nested(&mut self, parse: impl FnOnce(&mut Self) -> Result<Expr>) -> Result<Expr> {
        self.descend()?;
        let parsed = parse(self);
        self.ascend();
        parsed
    }

    /// An expression that a formula's own call, such as `poly`, takes.
    pub fn argument(&mut self) -> Result<Expr> {
        self.operations = 0;
        self.expression()
    }

    fn expression(&mut self) -> Result<Expr> {
        const LEVELS: [&[&str]; 5] = [&["|"], &["&"], &COMPARISONS, &["+", "-"], &["*", "/"]];
        self.chain(&LEVELS)
    }

    /// Left-associative operators, from the loosest level to the tightest.
    fn chain(&mut self, levels: &[&[&str]]) -> Result<Expr> {
        let Some((symbols, tighter)) = levels.split_first() else {
            return self.signed();
        };
        // As in R, `!` negates a whole comparison.
        if *symbols == COMPARISONS && self.eat("!") {
            let negated = self.nested(|parser| parser.chain(levels))?;
            return Ok(Expr::binary(Operator::Equal, negated, Expr::Number(0.0)));
        }
        let mut left = self.chain(tighter)?;
        while let Some((_, operator)) = OPERATORS
            .iter()
            .find(|(s, _)| symbols.contains(s) && self.eat(s))
        {
            self.count_operation()?;
            left = Expr::binary(*operator, left, self.chain(tighter)?);
        }
        Ok(left)
    }

    fn count_operation(&mut self) -> Result<()> {
        self.operations += 1;
        if self.operations > limits::OPERATIONS {
            let limit = limits::OPERATIONS;
            return Err(Error::new(format!(
                "this expression has more than the limit of {limit} operations"
            )));
        }
        Ok(())
    }

    fn signed(&mut self) -> Result<Expr> {
        if self.eat("-") {
            return Ok(Expr::unary(Function::Negate, self.nested(Self::signed)?));
        }
        if self.eat("+") {
            return self.nested(Self::signed);
        }
        let base = self.primary()?;
        if self.eat("^") || self.eat("**") {
            return Ok(Expr::binary(
                Operator::Power,
                base,
                self.nested(Self::signed)?,
            ));
        }
        Ok(base)
    }

    /// A name or a call that stands as an expression of its own, as in a formula.
    pub fn operand(&mut self) -> Result<Expr> {
        self.operations = 0;
        self.primary()
    }

    fn primary(&mut self) -> Result<Expr> {
        if self.eat("(") {
            let inner = self.nested(Self::expression)?;
            return self.expect(")").map(|()| inner);
        }
        match self.peek(0).cloned() {
            Some(Token::Number(value)) => {
                self.position += 1;
                Ok(Expr::Number(value))
            }
            Some(Token::Name(name)) => {
                self.position += 1;
                if self.eat("(") {
                    self.call(&name)
                } else if let Some(matched) = self.text_match(&name) {
                    Ok(matched)
                } else {
                    Ok(Expr::variable(&name))
                }
            }
            _ => Err(self.unexpected("a number, a name or `(`")),
        }
    }

    /// The rest of `variable == "text"` or `variable != "text"`, if that comes next.
    fn text_match(&mut self, variable: &str) -> Option<Expr> {
        let (Some(&Token::Symbol(symbol @ ("==" | "!="))), Some(Token::Text(text))) =
            (self.peek(0), self.peek(1))
        else {
            return None;
        };
        let found = TextMatch {
            // No name has a backtick.
            leaf: format!("{variable}`{text}"),
            variable: variable.to_owned(),
            text: text.clone(),
        };
        let is_match = Expr::variable(&found.leaf);
        self.matches.as_mut()?.push(found);
        self.position += 2;
        Some(if symbol == "==" {
            is_match
        } else {
            Expr::binary(Operator::Equal, is_match, Expr::Number(0.0))
        })
    }

    /// `choose(i, a, b, ...)`, as [(i == 1) a + (i == 2) b + ...] / [(i == 1) + (i == 2) + ...]. That
    /// is exact, and undefined where i is no place in the list.
    fn choice(&mut self) -> Result<Expr> {
        let index = self.nested(Self::expression)?;
        if !matches!(index, Expr::Number(_) | Expr::Leaf(_)) {
            return Err(Error::new("the first argument of `choose` must be a name")
                .help("make it a parameter of its own"));
        }
        self.expect(",")?;
        let mut chosen = Expr::Number(0.0);
        let mut matches = Expr::Number(0.0);
        let mut place = 0;
        loop {
            place += 1;
            self.count_operation()?;
            let is_chosen = Expr::binary(
                Operator::Equal,
                index.clone(),
                Expr::Number(f64::from(place)),
            );
            let part = Expr::binary(
                Operator::Multiply,
                is_chosen.clone(),
                self.nested(Self::expression)?,
            );
            chosen = Expr::binary(Operator::Add, chosen, part);
            matches = Expr::binary(Operator::Add, matches, is_chosen);
            if !self.eat(",") {
                break;
            }
        }
        self.expect(")")?;
        if place == 1 {
            return Err(Error::new(
                "`choose` picks one of two or more values, and is not R's binomial coefficient",
            )
            .help("write choose(x, 2) as I(x * (x - 1) / 2)"));
        }
        Ok(Expr::binary(Operator::Divide, chosen, matches))
    }

    fn call(&mut self, name: &str) -> Result<Expr> {
        self.count_operation()?;
        let name = match name.strip_prefix("np.").unwrap_or(name) {
            "ln" => "log",
            "arcsinh" => "asinh",
            // NumPy's take an axis, and not a second value.
            "min" | "max" | "sum" | "mean" => name,
            other => other,
        };
        if name == CHOOSE {
            return self.choice();
        }
        let function = FUNCTIONS
            .iter()
            .find(|(known, _)| *known == name)
            .map(|(_, function)| *function);
        if function.is_none() && !["I", "lag", "diff", "min", "max"].contains(&name) {
            return Err(unknown_function(name));
        }
        let first = self.nested(Self::expression)?;
        let second = if self.eat(",") {
            Some(self.nested(Self::expression)?)
        } else {
            None
        };
        self.expect(")")?;
        match (name, function, second) {
            ("I", _, None) => Ok(first),
            ("lag", _, rows) => lagged(&first, rows),
            ("diff", _, rows) => {
                // It repeats its argument, so nested ones double in size.
                for _ in first.leaves() {
                    self.count_operation()?;
                }
                let earlier = lagged(&first, rows)?;
                Ok(Expr::binary(Operator::Subtract, first, earlier))
            }
            ("min", _, Some(second)) => Ok(Expr::binary(Operator::Min, first, second)),
            ("max", _, Some(second)) => Ok(Expr::binary(Operator::Max, first, second)),
            ("min" | "max", _, None) => Err(Error::new(format!("`{name}` takes two arguments"))),
            (_, Some(function), None) => Ok(Expr::unary(function, first)),
            _ => Err(Error::new(format!("`{name}` takes one argument"))),
        }
    }
}

/// A function with a similar name computes something else, so the help offers only equivalents.
fn unknown_function(name: &str) -> Error {
    let help = match name {
        "factor" | "poly" => {
            return Error::new(format!(
                "`{name}` can only be a term of a formula, not part of one"
            ));
        }
        "l" | "L" => "a lag is lag(x) or lag(x, 2)".to_owned(),
        "d" | "D" => "a first difference is diff(x)".to_owned(),
        "offset" => "subtract an offset from the left side, as in I(y - w) ~ x".to_owned(),
        _ => {
            let known = FUNCTIONS[1..]
                .iter()
                .map(|(name, _)| *name)
                .chain(["I", "lag", "diff", "factor", "poly", "min", "max", CHOOSE]);
            format!("the functions are {}", quoted_list(known))
        }
    };
    Error::new(format!("unknown function `{name}`")).help(help)
}

fn lagged(expr: &Expr, rows: Option<Expr>) -> Result<Expr> {
    let rows = rows.map_or(Some(1.0), |rows| rows.as_number());
    let room = (limits::LAG - expr.longest_lag()) as f64;
    let Some(rows) = rows.filter(|rows| rows.fract() == 0.0 && (0.0..=room).contains(rows)) else {
        return Err(Error::new(format!(
            "a lag must be a whole number from 0 to {}",
            limits::LAG
        )));
    };
    Ok(expr.map(&|v| Variable {
        name: v.name.clone(),
        lag: v.lag + rows as usize,
    }))
}
