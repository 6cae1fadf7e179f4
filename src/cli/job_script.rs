//! The shell scripts of Slurm jobs.

use super::console::quoted;

/// A shard is told so many seconds before its time limit, or up to a minute sooner.
pub const NOTICE: usize = 30;
/// A shard that cannot reach its first checkpoint in its time must not go round for ever.
const MOST_REQUEUES: usize = 50;
/// Slurm sets the first variable only for --cpus-per-task. The second is all that a job was given.
const THREADS: &str = r#""${SLURM_CPUS_PER_TASK:-${SLURM_CPUS_ON_NODE:-1}}""#;

/// A command of simeq's that a job runs.
pub struct JobCommand {
    pub words: Vec<String>,
    pub threads: Option<usize>,
    /// The folder of its log, if the script must open that itself.
    pub log_folder: Option<String>,
}

impl JobCommand {
    /// `log` is the log's name, as it may stand between double quotes.
    fn opening(&self, log: &str) -> String {
        match &self.log_folder {
            Some(folder) => format!("#!/bin/sh\nexec >>{}/\"{log}\" 2>&1\n", quoted(folder)),
            None => "#!/bin/sh\n".to_owned(),
        }
    }

    fn line(&self) -> String {
        let threads = self
            .threads
            .map_or(THREADS.to_owned(), |threads| threads.to_string());
        format!("{} --threads {threads}", shell_line(&self.words))
    }

    pub fn merge_script(&self) -> String {
        format!("{}exec {}\n", self.opening("merge.log"), self.line())
    }

    /// The script of an array, whose task i is shard `offset` + i of `count`.
    pub fn shard_script(&self, offset: usize, count: usize) -> String {
        let number = if offset == 0 {
            "$SLURM_ARRAY_TASK_ID".to_owned()
        } else {
            format!("$(({offset} + SLURM_ARRAY_TASK_ID))")
        };
        let opening = self.opening(&format!("shard-{number}.log"));
        let line = self.line();
        format!(
            r#"{opening}(
exec {line} --shard "{number}/{count}"
) &
shard=$!
# Shortly before the time limit, the shard saves its work and goes back into the queue.
is_due=
trap 'is_due=yes; kill -TERM "$shard"' USR1
trap 'kill -TERM "$shard"' TERM
while wait "$shard"; status=$?; kill -0 "$shard" 2>/dev/null; do :; done
if [ -n "$is_due" ] && [ "$status" != 0 ] && [ "${{SLURM_RESTART_COUNT:-0}}" -lt {MOST_REQUEUES} ]; then
    scontrol requeue "${{SLURM_ARRAY_JOB_ID}}_$SLURM_ARRAY_TASK_ID"
fi
exit "$status"
"#
        )
    }
}

pub fn shell_line(words: &[String]) -> String {
    Vec::from_iter(words.iter().map(|word| quoted(word))).join(" ")
}
