//! Every key of a model file.

use super::shape::Key;
use super::shape::Shape::{self, Choice, Either, Flag, List, Literal, Map, Number, Record, Text};

const NAMES: Shape = List(&Text);
const NUMBERS: Shape = Either(&[Number, List(&Number)]);

const LAWS: &[&str] = &["normal", "t", "chi_squared", "lognormal", "uniform", "bernoulli"];
const ORIGINS: &[&str] =
    &["normal", "t", "chi_squared", "lognormal", "uniform", "bernoulli", "groups", "dummies", "trend", "data"];
const LAW: Key = ("distribution", Choice("distribution", LAWS), "The distribution; normal by default.");
const MEAN: Key = ("mean", Number, "The mean of a normal variable, or of the logarithm of a lognormal one.");
const SD: Key = ("sd", Number, "The standard deviation of a normal variable, or of the logarithm of a lognormal one.");
const DF: Key = ("df", Number, "The degrees of freedom of t or chi_squared.");
const MIN: Key = ("min", Number, "The lower end of a uniform variable.");
const MAX: Key = ("max", Number, "The upper end of a uniform variable.");
const P: Key = ("p", Number, "The probability that a Bernoulli variable is 1.");
const AR: Key = ("ar", Number, "The coefficient of a stationary first-order autoregression.");

const COVARIANCES: &[&str] = &["classical", "hc0", "hc1", "hc2", "hc3", "cluster", "hac"];
const COVARIANCE: Key = (
    "covariance",
    Either(&[
        Choice("covariance", COVARIANCES),
        Record(&[
            ("kind", Choice("covariance", COVARIANCES), "The kind of covariance."),
            ("by", Text, "The variable to cluster by."),
            ("lags", Number, "The number of lags with Bartlett weights."),
        ]),
    ]),
    "The standard errors, and the weight matrix of the GMM family.",
);
const SMALL_SAMPLE: Key = ("small_sample", Flag, "Divide by n - p and use Student's t.");

/// The keys that every estimator and test takes.
pub const METHOD: &[Key] =
    &[("name", Text, "Its name."), ("label", Text, "What tables call it."), COVARIANCE, SMALL_SAMPLE];

const EXOGENOUS: &[Key] = &[
    ("distribution", Choice("distribution", ORIGINS), "Where the values come from; normal by default."),
    ("count", Number, "Makes it a block of this many variables, numbered from 1."),
    ("value", Number, "Derives it from the parameters and the variables above."),
    MEAN,
    SD,
    DF,
    MIN,
    MAX,
    P,
    ("correlation", Number, "The correlation of members i and j of a normal block."),
    AR,
    ("fixed", Flag, "Draw it once and hold it fixed across replications."),
    ("cluster", Text, "Draw one value for each group of this variable."),
    ("groups", Number, "The number of groups."),
    ("sizes", Number, "The relative size of group j."),
];

const EQUATION: &[Key] = &[
    ("formula", Text, "The equation in R's notation, such as y ~ x + w | z + w."),
    (
        "coefficients",
        Map(&Either(&[Number, Record(&[LAW, MEAN, SD, DF, MIN, MAX, P])])),
        "True values; one left out is 0.",
    ),
    ("omitted", Map(&Number), "Terms of the truth that the estimated equation lacks."),
    ("concentration", Number, "The concentration parameter of the excluded instruments."),
    ("first_stage_f", Number, "The same as 1 + concentration / instruments."),
    ("partial_r2", Number, "The same as a partial R squared."),
    ("variance", Number, "The error's variance given the exogenous variables."),
    ("errors", Record(&[LAW, SD, DF, P, AR]), "This equation's own error distribution."),
    ("residuals", Text, "A column of the data whose values, with random signs, are the errors."),
];

const ERRORS: &[Key] = &[
    ("correlation", Either(&[Number, Map(&Either(&[Number, Map(&Number)]))]), "Of all pairs, or by \"first.second\"."),
    LAW,
    SD,
    DF,
    P,
    AR,
    ("cluster", Text, "The variable whose groups share a component of the errors, or a sign of the residuals."),
    ("share", Number, "The shared component's part of the variance."),
    ("block", Number, "The number of consecutive residuals that share a sign."),
];

const EXPECTATION: &[Key] = &[
    ("cell", Map(&Either(&[Literal, Text])), "The parameter values that it holds for; all cells by default."),
    ("estimator", Text, "An estimator's label."),
    ("test", Text, "A test's label."),
    ("term", Text, "The coefficient, as equation.term, if several are reported."),
    ("measure", Text, "A column of summary.csv or tests.csv."),
    ("value", Number, "The expected value."),
    ("tolerance", Number, "The largest difference that is no miss."),
    ("source", Text, "Where the value comes from."),
];

const TABLE: &[Key] = &[
    ("rows", NAMES, "What varies down a table: parameters, estimator, term or measure."),
    ("columns", NAMES, "What varies across it."),
    ("measures", NAMES, "The measures to show."),
];

pub const FILE: &[Key] = &[
    ("format", Literal, "The version of this file format: 1."),
    ("title", Text, "The heading of the tables."),
    ("seed", Literal, "The seed of all random numbers."),
    ("replications", Number, "Replications in each cell; with target_mcse, the most."),
    ("target_mcse", Map(&Literal), "Stop each cell once these measures have this Monte Carlo error."),
    ("level", Number, "The confidence level."),
    ("null_offset", Number, "How far from the truth the tested values lie."),
    ("estimators", List(&Shape::Estimator), "The estimators, by name or with options."),
    ("tests", List(&Shape::Test), "The tests, by name or with options."),
    ("focus", NAMES, "The coefficients to report, as equation.term."),
    COVARIANCE,
    SMALL_SAMPLE,
    ("sampler", Choice("sampler", &["rows", "wishart"]), "Draw observations, or their cross-products directly."),
    ("data", Text, "The data file, relative to this file."),
    ("decimal", Choice("decimal mark", &[".", ","]), "The data's decimal mark, where it is ambiguous."),
    ("sheet", Text, "The workbook's sheet that holds the data."),
    ("endogenous", NAMES, "Endogenous variables that are on no left side."),
    ("instruments", NAMES, "Further instruments for equations without a |."),
    ("identities", NAMES, "Exact linear equations."),
    ("restrictions", NAMES, "Linear restrictions on coefficients."),
    ("uncorrelated", List(&NAMES), "Sets of equations whose errors are uncorrelated."),
    ("burn_in", Number, "Rows drawn and discarded before a dynamic sample."),
    ("initial", Map(&NUMBERS), "Endogenous variables before the first row, most recent first."),
    ("horizon", Literal, "The number of periods of dynamic multipliers."),
    ("parameters", Map(&NUMBERS), "Named numbers; a list is an axis of the grid."),
    ("cases", List(&Map(&Number)), "Named sets of parameter values, in place of a full grid."),
    ("exogenous", Map(&Either(&[Number, Record(EXOGENOUS)])), "The exogenous variables of a simulation."),
    ("equations", Map(&Record(EQUATION)), "The equations, by name."),
    ("errors", Record(ERRORS), "The distribution of the errors."),
    ("expect", List(&Record(EXPECTATION)), "Results that the run must reproduce."),
    ("table", Record(TABLE), "The layout of the tables."),
];
