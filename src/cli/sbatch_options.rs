//! The options that a user passes on to sbatch.

/// A merge that needs no more megabytes than this is left to the cluster's default.
const MODEST: usize = 1_000;
const MEMORY: [&str; 3] = ["--mem", "--mem-per-cpu", "--mem-per-gpu"];
const CLUSTERS: [&str; 3] = ["--clusters", "--cluster", "-M"];
const DEPENDENCY: [&str; 2] = ["--dependency", "-d"];

#[derive(Clone)]
pub struct SbatchOptions {
    pub words: Vec<String>,
}

impl SbatchOptions {
    /// Removes the options of these names, and gives the last one's value. That may follow `=`, a
    /// short name or a space.
    fn take(&mut self, names: &[&str]) -> Option<String> {
        let mut value = None;
        let mut words = std::mem::take(&mut self.words).into_iter();
        while let Some(word) = words.next() {
            let attached = |name: &&str| {
                let rest = word.strip_prefix(name)?;
                if name.starts_with("--") {
                    rest.strip_prefix('=')
                } else {
                    Some(rest)
                }
            };
            if names.contains(&word.as_str()) {
                value = words.next();
            } else if let Some(attached) = names.iter().find_map(attached) {
                value = Some(attached.to_owned());
            } else {
                self.words.push(word);
            }
        }
        value
    }

    fn value(&self, names: &[&str]) -> Option<String> {
        self.clone().take(names)
    }

    pub fn sets_array(&self) -> bool {
        self.value(&["--array", "-a"]).is_some()
    }

    pub fn clusters(&self) -> Option<String> {
        self.value(&CLUSTERS)
    }

    /// Jobs that depend on each other must be on one cluster, whichever sbatch chose for the first.
    pub fn keep_to(&mut self, cluster: &str) {
        self.take(&CLUSTERS);
        self.words.push(format!("--clusters={cluster}"));
    }

    /// Adds dependencies to the user's own, since sbatch heeds only the last such option.
    ///
    /// Slurm cannot mix "all of" (`,`) with "any of" (`?`). A user's list of the second kind gives way, and is returned.
    #[must_use]
    pub fn wait_for(&mut self, dependencies: &str) -> Option<String> {
        let own = self.take(&DEPENDENCY);
        let (list, displaced) = match own {
            Some(own) if own.contains('?') => (dependencies.to_owned(), Some(own)),
            Some(own) if !own.is_empty() => (format!("{own},{dependencies}"), None),
            _ => (dependencies.to_owned(), None),
        };
        self.words.push(format!("--dependency={list}"));
        displaced
    }

    /// For a job that follows others which have waited for it already.
    pub fn drop_dependency(&mut self) {
        self.take(&DEPENDENCY);
    }

    /// The megabytes that they ask for; `None` if they leave it to the cluster.
    fn megabytes(&self) -> Option<f64> {
        let cpus = self
            .value(&["--cpus-per-task", "-c"])
            .and_then(|count| count.parse().ok());
        match self.value(&["--mem"]) {
            // Zero asks for all that a node has.
            Some(size) => {
                megabytes(&size).map(|size| if size == 0.0 { f64::INFINITY } else { size })
            }
            None => Some(megabytes(&self.value(&["--mem-per-cpu"])?)? * cpus.unwrap_or(1.0)),
        }
    }

    /// The options of a merge that needs so many megabytes, with its `own` last.
    pub fn for_merge(&self, needed: usize, own: &[String]) -> Self {
        let mut options = self.clone();
        if (Self {
            words: own.to_vec(),
        })
        .value(&MEMORY)
        .is_some()
        {
            options.take(&MEMORY);
        } else if needed as f64 > self.megabytes().unwrap_or(MODEST as f64) {
            options.take(&MEMORY);
            options.words.push(format!("--mem={needed}M"));
        }
        options.words.extend_from_slice(own);
        options
    }
}

/// A size as sbatch reads it.
fn megabytes(size: &str) -> Option<f64> {
    let digits = size.trim_end_matches(|c: char| c.is_ascii_alphabetic());
    let power = match size[digits.len()..]
        .chars()
        .next()
        .map(|unit| unit.to_ascii_uppercase())
    {
        Some('K') => -1,
        Some('G') => 1,
        Some('T') => 2,
        _ => 0,
    };
    Some(digits.parse::<f64>().ok()? * 1024f64.powi(power))
}

#[cfg(test)]
mod tests {
    use super::*;

    fn words(line: &str) -> Vec<String> {
        line.split_whitespace().map(str::to_owned).collect()
    }

    #[test]
    fn a_merge_gets_the_memory_that_it_needs() {
        for (given, needed, own, expected) in [
            ("-t 5", 300, "", "-t 5"),
            ("-t 5", 3000, "", "-t 5 --mem=3000M"),
            ("--mem=100 -t 5", 300, "", "-t 5 --mem=300M"),
            ("--mem 4G", 3000, "", "--mem 4G"),
            ("--mem=0", 90000, "", "--mem=0"),
            ("--mem-per-cpu=1g -c4", 3000, "", "--mem-per-cpu=1g -c4"),
            (
                "--mem-per-cpu 1G -c 2 --mem-bind=local",
                3000,
                "",
                "-c 2 --mem-bind=local --mem=3000M",
            ),
            (
                "--mem-per-cpu=1G",
                3000,
                "--mem=2G -p big",
                "--mem=2G -p big",
            ),
        ] {
            let options = SbatchOptions {
                words: words(given),
            };
            assert_eq!(
                options.for_merge(needed, &words(own)).words,
                words(expected)
            );
        }
    }

    #[test]
    fn the_chosen_cluster_takes_the_place_of_any_list() {
        for given in [
            "-M a,b -t 5",
            "-Ma,b -t 5",
            "-t 5 --clusters=a,b",
            "--clusters a,b -t 5",
        ] {
            let mut options = SbatchOptions {
                words: words(given),
            };
            assert_eq!(options.clusters().as_deref(), Some("a,b"));
            options.keep_to("b");
            assert_eq!(options.words, words("-t 5 --clusters=b"));
        }
    }
}
