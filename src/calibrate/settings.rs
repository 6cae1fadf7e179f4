//! What can be chosen about a calibration.

/// A world is plausible if a test of this size does not reject it.
pub(super) const PLAUSIBLE_ALPHA: f64 = 0.05;

/// How a calibrated experiment draws its errors.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum ErrorModel {
    /// The residuals, each times a random draw that a row, a cluster or a block of rows shares.
    Resampled,
    /// Normal, with the residuals' covariance.
    Gaussian,
}

/// The choices of `simeq calibrate`. Start from the default, and set the fields that should differ.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct CalibrationSettings {
    /// The label or name of an estimator whose estimates become the one truth. By default the
    /// experiment has all the worlds that the data leave plausible.
    pub estimator: Option<String>,
    /// How the errors are drawn; resampled by default.
    pub errors: ErrorModel,
    /// How many times over the data are used in each sample; several values make an axis.
    pub copies: Vec<usize>,
    /// The file in which the experiment's text looks for its data.
    pub data_name: String,
}

impl Default for CalibrationSettings {
    fn default() -> Self {
        Self {
            estimator: None,
            errors: ErrorModel::Resampled,
            copies: vec![1],
            data_name: "calibrated.data.csv".into(),
        }
    }
}
