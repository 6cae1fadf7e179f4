//! The generalised method of moments (Hansen 1982): minimise g'Wg, where g = Z'u.

mod batch;
mod conditions;
pub mod cue;
pub mod cue_search;
pub mod gel;
mod moment_covariance;
mod room;
mod saddle;
mod scan;
pub mod steps;

pub use conditions::Conditions;
pub use moment_covariance::{CENTRED, Evaluations};
