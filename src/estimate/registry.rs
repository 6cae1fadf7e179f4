//! Every estimator that a file can name.

use super::families::gmm::{self, Update};
use super::options::{Declaration, OptionKind, Options};
use super::{Convention, Coupling, Method};
use crate::error::{Error, Result};
use crate::estimate::families::{fiml, hlim, jackknife, kclass, least_squares};

pub struct EstimatorEntry {
    pub name: &'static str,
    pub summary: &'static str,
    /// Its options besides `label`, `covariance` and `small_sample`.
    pub options: &'static [Declaration],
    pub build: fn(&Options) -> Result<Method>,
}

pub const DEFAULT: [&str; 8] = ["ols", "2sls", "liml", "gmm", "igmm", "cue", "3sls", "fiml"];

const ALPHA: Declaration = ("alpha", OptionKind::Number);
const BEKKER: Declaration = ("correction", OptionKind::Choice(&["bekker"]));
const CENTRED: Declaration = ("centred", OptionKind::Flag);
const STEPS: &[Declaration] =
    &[("first_step", OptionKind::Weight), CENTRED, ("correction", OptionKind::Choice(&["windmeijer"]))];
const CUE: &[Declaration] = &[CENTRED, ("correction", OptionKind::Choice(&["newey_windmeijer"]))];

const fn entry(
    name: &'static str,
    summary: &'static str,
    options: &'static [Declaration],
    build: fn(&Options) -> Result<Method>,
) -> EstimatorEntry {
    EstimatorEntry { name, summary, options, build }
}

#[rustfmt::skip]
pub const ESTIMATORS: &[EstimatorEntry] = &[
    entry("ols", "ordinary least squares", &[], kclass::ols),
    entry("2sls", "two-stage least squares", &[], kclass::two_stage),
    entry("ils", "indirect least squares", &[], kclass::indirect),
    entry("liml", "limited-information maximum likelihood", &[BEKKER], kclass::liml),
    entry("fuller", "Fuller's modified LIML", &[ALPHA, BEKKER], kclass::fuller),
    entry("kclass", "k-class with a given k", &[("k", OptionKind::Number)], kclass::fixed),
    entry("nagar", "Nagar's almost unbiased k-class", &[], kclass::nagar),
    entry("b2sls", "bias-corrected 2SLS", &[], kclass::bias_corrected),
    entry("jive1", "jackknife IV", &[], jackknife::jive1),
    entry("jive2", "jackknife IV without rescaling", &[], jackknife::jive2),
    entry("ijive", "jackknife IV after partialling out", &[], jackknife::ijive),
    entry("ujive", "Kolesar's unbiased jackknife IV", &[("partialled", OptionKind::Flag)], jackknife::ujive),
    entry("hlim", "heteroskedasticity-robust LIML", &[], hlim::hlim),
    entry("hful", "heteroskedasticity-robust Fuller", &[ALPHA], hlim::hful),
    entry("onestep_gmm", "GMM with a fixed weight", &[("weight", OptionKind::Weight)], gmm::one_step),
    entry("gmm", "two-step GMM", STEPS, |o| gmm::efficient(o, Update::Once, Coupling::Equation)),
    entry("igmm", "iterated GMM", STEPS, |o| gmm::efficient(o, Update::Repeatedly, Coupling::Equation)),
    entry("cue", "continuously updated GMM", CUE, |o| gmm::cue::method(o, Coupling::Equation)),
    entry("el", "empirical likelihood", &[], gmm::gel::empirical),
    entry("et", "exponential tilting", &[], gmm::gel::tilting),
    entry("sur", "seemingly unrelated regressions", &[], |o| least_squares::sur(o, false)),
    entry("isur", "iterated SUR", &[], |o| least_squares::sur(o, true)),
    entry("3sls", "three-stage least squares", &[], |o| least_squares::three_stage(o, false)),
    entry("i3sls", "iterated 3SLS", &[], |o| least_squares::three_stage(o, true)),
    entry("five", "3SLS with instruments that differ by equation", &[], gmm::five),
    entry("system_gmm", "two-step GMM of all equations", STEPS, |o| gmm::efficient(o, Update::Once, Coupling::System)),
    entry("system_igmm", "iterated GMM of all equations", STEPS, |o| gmm::efficient(o, Update::Repeatedly, Coupling::System)),
    entry("system_cue", "CUE of all equations", CUE, |o| gmm::cue::method(o, Coupling::System)),
    entry("fiml", "full-information maximum likelihood", &[], fiml::method),
];

pub fn find(name: &str) -> Option<&'static EstimatorEntry> {
    ESTIMATORS.iter().find(|entry| entry.name == name)
}

/// An estimator with the options that a file gives it.
#[derive(Clone)]
pub struct Listed {
    pub label: String,
    pub entry: &'static EstimatorEntry,
    pub options: Options,
}

impl Listed {
    /// The estimator that `name` stands for: the listed one with that label, else the only listed
    /// one with that name, else the one with that name and no options.
    pub fn choose(listed: &[Self], name: &str, convention: Convention) -> Result<Self> {
        if let Some(labelled) = listed.iter().find(|estimator| estimator.label == name) {
            return Ok(labelled.clone());
        }
        let named: Vec<&Self> = listed.iter().filter(|estimator| estimator.entry.name == name).collect();
        if let [only] = named[..] {
            return Ok(only.clone());
        }
        let Some(entry) = find(name) else {
            let labels = listed.iter().map(|estimator| estimator.label.as_str()).filter(|label| find(label).is_none());
            return Err(Error::unknown("estimator", name, labels.chain(ESTIMATORS.iter().map(|entry| entry.name))));
        };
        Ok(Self { label: name.to_owned(), entry, options: Options::plain(convention) })
    }

    pub fn build(&self) -> Result<Method> {
        (self.entry.build)(&self.options)
    }
}
