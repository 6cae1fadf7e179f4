//! How accurate a strength from a pilot is, and a longer pilot where it is not accurate enough.

use std::sync::Arc;

use super::pilot::Pilots;
use super::population::Pilot;
use super::{Simulator, Strength};
use crate::error::Result;

/// The relative standard error that a pilot aims at.
const STANDARD_ERROR: f64 = 0.001;
/// How far a strength may be from the stated one, relative to it.
const TOLERANCE: f64 = 0.003;
/// The most rows of a long pilot.
const MOST_ROWS: usize = 1 << 25;
/// The same for a pilot of the whole system, whose rows cost more.
const MOST_SYSTEM_ROWS: usize = 1 << 24;

/// Each equation's concentration parameter, by one pilot.
struct Measured {
    pilot: Arc<Pilot>,
    concentrations: Vec<Option<f64>>,
    /// The largest relative standard error among the equations asked about.
    standard_error: f64,
}

impl Simulator {
    /// Scales the coefficients so that each equation has the strength that it asks for.
    ///
    /// The usual pilot sets them, and they stay if a pilot that is long enough agrees within the
    /// tolerance.
    pub fn with_strengths(mut self, pilots: &Pilots) -> Result<Self> {
        let has_feedback = !self.system.feedback.is_empty();
        if !has_feedback {
            self.pilot = pilots.run(&self, &self.solution, 1)?;
        }
        let stated = self.solution.values.clone();
        self.solution = self.calibrated(stated.clone())?;

        let targets: Vec<usize> = self
            .design
            .targets
            .iter()
            .map(|target| target.equation)
            .collect();
        if targets.is_empty() {
            return Ok(self);
        }
        let Some(long) = self.measured(pilots, &targets, usize::MAX)? else {
            return Ok(self);
        };
        if long.standard_error > TOLERANCE / 2.0 {
            self.accuracy.shortfall = Some(long.standard_error);
        }
        let mut ratios = vec![1.0; self.model.equations.len()];
        for target in self
            .design
            .targets
            .iter()
            .filter(|target| self.wanted(target) > 0.0)
        {
            ratios[target.equation] = long.concentrations[target.equation]
                .map_or(1.0, |found| found / self.wanted(target));
        }
        if ratios.iter().any(|ratio| (ratio - 1.0).abs() > TOLERANCE) {
            // With feedback each trial strength needs its own pilot, and long ones cost too much.
            // The usual pilot's error hardly changes over so short a distance, so it is divided
            // out.
            if has_feedback {
                self.accuracy.ratios = ratios;
            } else {
                self.pilot = Some(long.pilot);
            }
            self.accuracy.is_recalibrated = true;
            self.solution = self.calibrated(stated)?;
        }
        Ok(self)
    }

    /// The strength of each equation with endogenous regressors, where it has a population value.
    /// For those that the file does not set, a pilot is lengthened to at most `most_rows`.
    pub fn strengths(&self, pilots: &Pilots, most_rows: usize) -> Result<Vec<Strength>> {
        let mut concentrations = self.concentrations(&self.solution)?;
        let is_set = |j: usize| {
            self.design
                .targets
                .iter()
                .any(|target| target.equation == j)
        };
        let unset: Vec<usize> = (0..concentrations.len())
            .filter(|&j| !is_set(j) && concentrations[j].is_some())
            .collect();
        if !unset.is_empty() {
            let measured = if self.design.truth.is_random() {
                None
            } else {
                self.measured(pilots, &unset, most_rows)?
            };
            for j in unset {
                concentrations[j] = measured
                    .as_ref()
                    .and_then(|measured| measured.concentrations[j]);
            }
        }
        let found = concentrations.into_iter().enumerate();
        Ok(found
            .filter_map(|(j, concentration)| Some(self.strength(j, concentration?)))
            .collect())
    }

    /// The strengths by a pilot that is as long as these equations need, within `most_rows`.
    fn measured(
        &self,
        pilots: &Pilots,
        equations: &[usize],
        most_rows: usize,
    ) -> Result<Option<Measured>> {
        let Some(usual) = pilots.run(self, &self.solution, 1)? else {
            return Ok(None);
        };
        let usual = self.judged(usual, equations);
        let limit = if self.system.feedback.is_empty() {
            MOST_ROWS
        } else {
            MOST_SYSTEM_ROWS
        };
        let affordable = most_rows.min(limit) / (usual.pilot.samples * self.variables.frame.rows);
        let needed = (usual.standard_error / STANDARD_ERROR)
            .powi(2)
            .ceil()
            .min(affordable as f64) as usize;
        // Powers of two let the cells of a grid share their pilots.
        let multiple = needed.next_power_of_two().min(affordable);
        if multiple < 2 {
            return Ok(Some(usual));
        }
        // So many rows may hold a fault, such as a negative variance, that no replication meets.
        match pilots.run(self, &self.solution, multiple) {
            Ok(Some(long)) => Ok(Some(self.judged(long, equations))),
            _ => Ok(Some(usual)),
        }
    }

    /// The standard error is sd(parts) √(samples in a part / samples in the whole).
    fn judged(&self, pilot: Arc<Pilot>, equations: &[usize]) -> Measured {
        let solution = &self.solution;
        let concentrations = self.concentrations_in(&pilot.whole, solution);
        let of_parts: Vec<_> = pilot
            .parts
            .iter()
            .map(|part| self.concentrations_in(part, solution))
            .collect();
        let mut standard_error = 0.0_f64;
        for &j in equations {
            let values: Vec<f64> = of_parts.iter().filter_map(|part| part[j]).collect();
            let Some(whole) = concentrations[j].filter(|whole| *whole > 0.0 && values.len() > 1)
            else {
                continue;
            };
            let mean = values.iter().sum::<f64>() / values.len() as f64;
            let variance = values
                .iter()
                .map(|value| (value - mean).powi(2))
                .sum::<f64>()
                / (values.len() - 1) as f64;
            let share = pilot.samples_per_part as f64 / pilot.samples as f64;
            standard_error = standard_error.max((variance * share).sqrt() / whole);
        }
        Measured {
            pilot,
            concentrations,
            standard_error,
        }
    }
}
