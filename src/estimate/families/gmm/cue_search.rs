//! The lowest minimum of the CUE criterion.
//!
//! The criterion ignores the scale of a point, so it lives on a sphere that includes infinite
//! coefficients. Where weak instruments leave room, half circles of it are scanned, with the
//! exogenous regressors' coefficients concentrated out. Where those regressors leave room
//! themselves, or one circle cannot cover the endogenous ones, further starts follow.

use super::conditions::Conditions;
use super::room::Room;
use super::scan::AngleScan;
use crate::estimate::search::{Effort, Exploration};
use crate::estimate::{EquationGroup, Failure};
use crate::numeric::minima::Minima;
use crate::numeric::newton::{Minimum, Objective, minimise};
use crate::numeric::{Matrix, norm};

/// The arbitrary starts before any rival is known, and the same where the exogenous regressors
/// leave much room.
const STARTS: usize = 6;
const STARTS_IF_TIGHT: usize = 24;
/// The most arbitrary starts, where they are cheap, and the fewest that are allowed where not.
const MOST_STARTS: usize = 128;
const FEWEST_STARTS: usize = 4;
/// The starts times the multiplications that S takes from the rows. At this a search of a large
/// model takes seconds: two or three with 120 dummies in 600 rows.
const MOST_WORK: usize = 40_000_000;

/// The starts that a search can afford where each step is a pass over the rows.
pub fn affordable_starts(group: &EquationGroup) -> usize {
    let work = group.factored.sample.n * group.moment_count().pow(2);
    (MOST_WORK / work).clamp(FEWEST_STARTS, MOST_STARTS)
}

fn explore(conditions: &Conditions, effort: Effort, fewest: usize, minima: &mut Minima) {
    let group = conditions.group;
    let is_cheap = conditions.covariance.quadratic().is_some();
    let exploration = Exploration {
        fewest,
        most: if is_cheap {
            MOST_STARTS
        } else {
            affordable_starts(group)
        },
        reaches: &[1.0, 0.3, 3.0, 0.1],
    };
    exploration
        .with_effort(effort)
        .run(group, minima, |start| minimise(conditions, start));
}

/// The conditions are those of one equation.
pub fn of_equation(conditions: &Conditions, effort: Effort) -> Result<Minimum, Failure> {
    let equation = conditions.group.only();
    // A row that the regressors fit exactly makes S singular at OLS, and the criterion jump there.
    let ols = conditions
        .group
        .point(&Matrix::zeros(equation.regressors(), 1));
    conditions.covariance.factor(&ols)?;
    if effort == Effort::Local {
        return minimise(conditions, conditions.two_step()?.point).ok_or(Failure::NoConvergence);
    }
    let directions = &equation.canonical()?.vectors;
    let liml = equation.point(directions.col(0));
    if conditions.covariance.is_classical() {
        // The criterion is then the ratio that LIML minimises.
        let value = conditions.value(&liml).ok_or(Failure::Singular)?;
        return Ok(Minimum { point: liml, value });
    }

    let room = Room { conditions, effort };
    let mut minima = Minima::default();
    let needs_scan = room.among_endogenous(conditions.value(&liml).unwrap_or(f64::INFINITY));
    if needs_scan {
        for other in 1..=equation.endogenous {
            let scan = AngleScan::new(conditions, directions.col(0), directions.col(other));
            descend_into_basins(conditions, &scan, &mut minima);
        }
    }
    if minima.lowest.is_none() {
        minima.descend(conditions, liml.clone());
    }

    let outliers = room.among_exogenous(minima.lowest_value());
    let is_beyond_the_scan = needs_scan && equation.endogenous > 1;
    if outliers.is_tight
        || !outliers.directions.is_empty()
        || is_beyond_the_scan
        || minima.lowest.is_none()
    {
        minima.descend(conditions, conditions.two_step()?.point);
        let centre = minima
            .lowest
            .as_ref()
            .map_or(liml, |lowest| lowest.point.clone());
        let centre = 1.0 / norm(&centre) * centre;
        for direction in &outliers.directions {
            minima.descend(conditions, &centre + direction);
            minima.descend(conditions, &centre - direction);
        }
        let fewest = if outliers.is_tight {
            STARTS_IF_TIGHT
        } else {
            STARTS
        };
        explore(conditions, effort, fewest, &mut minima);
    }
    minima.lowest.ok_or(Failure::NoConvergence)
}

/// Takes the basins from the most promising on, until none could hold a lower minimum.
fn descend_into_basins(conditions: &Conditions, scan: &AngleScan, minima: &mut Minima) {
    let mut floors = Matrix::vector(scan.len(), |i| scan.basin_floor(i).unwrap_or(f64::INFINITY));
    while let Some(i) = (0..floors.len()).min_by(|&a, &b| floors[a].total_cmp(&floors[b])) {
        if floors[i] >= minima.lowest_value() || floors[i].is_nan() {
            break;
        }
        floors[i] = f64::INFINITY;
        minima.descend(conditions, scan.point(i));
    }
}

/// A system's criterion is at least that of each equation alone. So there is room in it only where
/// there is in some equation, at the system's lowest value.
pub fn of_system(conditions: &Conditions, effort: Effort) -> Result<Minimum, Failure> {
    let group = conditions.group;
    let mut minima = Minima::default();
    let mut start = conditions.two_step()?.point;
    minima.descend(conditions, start.clone());
    if effort == Effort::Local {
        return minima.lowest.ok_or(Failure::NoConvergence);
    }

    let reached = minima.lowest_value();
    let mut has_room = effort == Effort::Thorough || minima.lowest.is_none();
    for member in &group.members {
        let alone = EquationGroup::new(group.factored, &[member.equation.index])?;
        let Ok(own) = conditions.of_part(&alone) else {
            has_room = true;
            continue;
        };
        let room = Room {
            conditions: &own,
            effort,
        };
        if room.among_endogenous(reached)
            || !own.covariance.is_classical()
                && !room.among_exogenous(reached).directions.is_empty()
        {
            has_room = true;
            if let Ok(found) = of_equation(&own, Effort::Adaptive) {
                member.set_own(&mut start, &found.point);
            }
        }
    }
    if has_room {
        if !group.is_restricted() {
            minima.descend(conditions, start);
        }
        explore(conditions, effort, STARTS, &mut minima);
    }
    minima.lowest.ok_or(Failure::NoConvergence)
}
