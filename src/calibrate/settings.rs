//! What can be chosen about a calibration.

/// How a calibrated experiment draws its errors.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum ErrorModel {
    /// The residuals, with random signs.
    Resampled,
    /// Normal, with the residuals' covariance.
    Gaussian,
}

/// The choices of `simeq calibrate`. Start from the default, and set the fields that should differ.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct CalibrationSettings {
    /// The label or name of the estimator whose estimates become the truth; 2SLS by default.
    pub estimator: String,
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
            estimator: "2sls".into(),
            errors: ErrorModel::Resampled,
            copies: vec![1],
            data_name: "calibrated.data.csv".into(),
        }
    }
}
