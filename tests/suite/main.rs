//! Tests of the program from outside, as one binary so that it links once.

mod absorb;
mod alike;
mod baselines;
mod calibrate;
mod calibrate_applied;
mod check;
mod common;
mod compare;
mod copula;
mod custom;
mod data;
mod definitions;
mod definitions_gmm;
mod docs;
mod draw;
mod drawn_panels;
mod errors;
mod faults;
mod focus;
mod generated;
mod grouped;
mod groups;
mod imports;
mod layers;
mod leverage;
mod library;
#[cfg(target_os = "linux")]
mod memory;
mod optima;
mod options;
mod order;
mod own_instruments;
mod panel;
mod parameters;
mod reference;
mod released;
mod report;
#[cfg(unix)]
mod reuse;
mod run;
mod scripts;
mod shown;
mod size;
mod spans;
mod statistics;
mod storage;
#[cfg(unix)]
mod submit;
mod subset;
mod textbook;
mod theory;
mod transformed;
mod two_way;
mod verdict;
mod weights;
mod worlds;
