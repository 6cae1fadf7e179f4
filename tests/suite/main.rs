//! Tests of the program from outside, as one binary so that it links once.

mod baselines;
mod calibrate;
mod check;
mod common;
mod compare;
mod custom;
mod data;
mod definitions;
mod definitions_gmm;
mod docs;
mod draw;
mod errors;
mod faults;
mod imports;
mod layers;
mod leverage;
mod library;
mod optima;
mod options;
mod order;
mod parameters;
mod reference;
mod released;
mod report;
mod run;
mod scripts;
mod size;
mod spans;
mod statistics;
mod storage;
#[cfg(unix)]
mod submit;
mod textbook;
mod theory;
mod verdict;
mod worlds;
