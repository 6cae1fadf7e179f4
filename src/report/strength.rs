//! Instrument strength, as `run` and `check` show it.

use super::digits::significant;
use crate::simulate::Strength;

pub const STRENGTH_COLUMNS: [&str; 3] = ["concentration", "first_stage_f", "partial_r2"];

pub fn strength_entries(strength: &Strength) -> [String; 3] {
    [
        strength.concentration,
        strength.first_stage_f,
        strength.partial_r2,
    ]
    .map(|value| significant(value, 4))
}
