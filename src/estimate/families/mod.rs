//! The estimators, one file for each family.

pub mod fiml;
pub mod gmm;
pub mod hlim;
pub mod jackknife;
pub mod kclass;
pub mod least_squares;
