//! Estimators and tests that are computed outside simeq: by a script, by a function of the Python
//! package, or beforehand into a file.
//!
//! All work the same way. Samples are gathered in a [`Batch`], a [`Supplier`] is put an [`Inquiry`]
//! about them, and its [`Answer`]s are recorded as a built-in method's results are.

mod answer;
mod batch;
mod function;
mod imported;
mod message;
mod process;
mod request;
mod script;
mod supplier;

pub use answer::{Answer, one_line};
pub use batch::{Batch, BatchSetting, BatchVariable};
pub use function::{Callback, DIED, Function};
pub use imported::{EstimateKey, ImportedEstimator};
pub use request::SampleRequest;
pub use script::{Language, PYTHON_BRIDGE, Script, Workers};
pub use supplier::{Inquiry, MethodKind, ShouldStop, SuppliedMethod, Suppliers};
