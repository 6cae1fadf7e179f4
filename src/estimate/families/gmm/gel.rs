//! Generalised empirical likelihood (Newey and Smith 2004): minimise over the coefficients the
//! maximum over m of 2 Σ ρ(m'z_i u_i). Empirical likelihood has ρ(v) = log(1 + v), and exponential
//! tilting 1 − exp(−v). The covariance is efficient GMM's at the estimate.

use smallvec::SmallVec;

use super::conditions::{Conditions, FixedWeight};
use super::cue_search::affordable_starts;
use super::moment_covariance::Evaluations;
use super::room::Room;
use super::saddle::{Carrier, Rho, Saddle};
use super::scan::{AngleScan, is_plainly_too_high};
use crate::error::{Error, Result};
use crate::estimate::options::Options;
use crate::estimate::search::{Effort, Exploration, Searched};
use crate::estimate::{Failure, FiniteMoments, Method};
use crate::numeric::minima::Minima;
use crate::numeric::newton::{Minimum, Objective};

/// The criterion is taken at every so many angles of CUE's scan, since each costs an inner search.
const ANGLES_APART: usize = 2;
/// The arbitrary starts before any rival is known.
const FEWEST_STARTS: usize = 6;

pub fn empirical(options: &Options) -> Result<Method> {
    method(options, |index| {
        let slopes = index.map(|v| 1.0 / (1.0 + v));
        Rho {
            values: index.map(|v| (1.0 + v).ln()),
            curvature_roots: slopes.clone(),
            slopes,
        }
    })
}

pub fn tilting(options: &Options) -> Result<Method> {
    method(options, |index| {
        let curvature_roots = index.map(|v| (-v / 2.0).exp());
        let slopes = curvature_roots.map(|root| root * root);
        Rho {
            values: slopes.map(|slope| 1.0 - slope),
            slopes,
            curvature_roots,
        }
    })
}

fn method(options: &Options, carrier: Carrier) -> Result<Method> {
    let convention = options.convention.robust();
    if !convention.is_independent() {
        return Err(Error::new(
            "empirical likelihood and exponential tilting assume independent observations",
        )
        .help("give this estimator covariance = \"hc0\", or use `cue`"));
    }
    let effort = Effort::of(options);
    let method = Method::new(convention, move |group| {
        let conditions = Conditions::new(group, convention, false, Evaluations::Search)?;
        if conditions.overidentification() == 0 {
            return conditions.one_step_estimate(&FixedWeight::TwoStage);
        }
        conditions.estimate_at(search(&conditions, carrier, effort)?.point)
    });
    Ok(method
        .feeling_dummies(true)
        .searching(Searched::EmpiricalLikelihood)
        .finite_moments(FiniteMoments::NoneIfOveridentified))
}

/// The lowest minimum. CUE's criterion is the quadratic approximation of this one and far cheaper,
/// so it says where there is room and supplies starts.
fn search(conditions: &Conditions, carrier: Carrier, effort: Effort) -> Result<Minimum, Failure> {
    let group = conditions.group;
    let equation = group.only();
    let saddle = Saddle::new(group, carrier);
    let mut minima = Minima::default();
    minima.record(saddle.descend(conditions.two_step()?.point));
    if effort == Effort::Local {
        return minima.lowest.ok_or(Failure::NoConvergence);
    }

    let room = Room { conditions, effort };
    let needs_scan = room.among_endogenous(minima.lowest_value());
    if needs_scan {
        let directions = &equation.canonical()?.vectors;
        for other in 1..=equation.endogenous {
            let scan = AngleScan::new(conditions, directions.col(0), directions.col(other));
            descend_into_basins(&saddle, &scan, &mut minima);
        }
    }
    let has_outliers = room.among_exogenous(minima.lowest_value()).is_tight;
    if has_outliers || needs_scan && equation.endogenous > 1 || minima.lowest.is_none() {
        // Far out in the exogenous coefficients no weights balance the moments.
        let exploration = Exploration {
            fewest: FEWEST_STARTS,
            most: affordable_starts(group),
            reaches: &[0.0, 0.3],
        };
        exploration
            .with_effort(effort)
            .run(group, &mut minima, |start| saddle.descend(start));
    }
    minima.lowest.ok_or(Failure::NoConvergence)
}

/// Descends from each angle at which the criterion is lower than at both its neighbours.
fn descend_into_basins(saddle: &Saddle, scan: &AngleScan, minima: &mut Minima) {
    let mut values = SmallVec::<[f64; 64]>::new();
    for angle in (0..scan.len()).step_by(ANGLES_APART) {
        let mut value = f64::INFINITY;
        if !is_plainly_too_high(scan.value(angle), minima.lowest_value()) {
            value = saddle.value(&scan.point(angle)).unwrap_or(value);
        }
        values.push(value);
    }
    let count = values.len();
    for (i, &value) in values.iter().enumerate() {
        let is_basin = value <= values[(i + count - 1) % count] && value <= values[(i + 1) % count];
        if is_basin && !is_plainly_too_high(value, minima.lowest_value()) {
            minima.record(saddle.descend(scan.point(i * ANGLES_APART)));
        }
    }
}
