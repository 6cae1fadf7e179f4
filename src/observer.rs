//! Watching a run, and stopping it.

/// Is told how a run gets on, and may stop it. All but `warn`, `note`, `stage` and `start` are called from the run's
/// threads, about once a millisecond on each, or less often with slow methods.
pub trait Observer: Sync {
    /// Before any replication: what is odd about the design, or was moved aside in the folder.
    fn warn(&self, _warnings: &[String]) {}

    /// What a user's script printed, or the traceback of its first failure. It may have several
    /// lines, and is no part of the results.
    fn relay(&self, _text: &str) {}

    /// Before any replication: what is reused from earlier runs. By default it is relayed.
    fn note(&self, text: &str) {
        self.relay(text);
    }

    /// A fit, or a run before its first replication, goes on to this, such as "reading the data".
    fn stage(&self, _stage: &str) {}

    /// The design is checked, and this many replications in all are about to be run.
    fn start(&self, _replications: usize) {}

    /// So many more replications were drawn, or turned out not to be needed.
    fn advance(&self, _replications: usize) {}

    /// So many more were found already done in the folder. By default they count as drawn.
    fn recover(&self, replications: usize) {
        self.advance(replications);
    }

    /// Whether the run should stop. With a folder, a later run resumes it.
    fn is_cancelled(&self) -> bool {
        false
    }
}

/// No one watches.
impl Observer for () {}
