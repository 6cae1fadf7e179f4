//! Nothing is lost and no runs are mixed: resuming, moving aside, locking, shards.

use std::path::PathBuf;

use crate::common::{Sandbox, weak_design};

const FILES: [&str; 3] = ["summary.csv", "tests.csv", "draws.csv"];

#[track_caller]
fn assert_same_files(sandbox: &Sandbox, first: &str, second: &str) {
    for name in FILES
        .iter()
        .filter(|name| sandbox.path(&format!("{first}/{name}")).exists())
    {
        assert!(
            sandbox.read(&format!("{first}/{name}")) == sandbox.read(&format!("{second}/{name}")),
            "{name} differs"
        );
    }
}

fn files_in(folder: PathBuf) -> Vec<PathBuf> {
    std::fs::read_dir(folder)
        .into_iter()
        .flatten()
        .map(|entry| entry.unwrap().path())
        .collect()
}

fn halve(path: &PathBuf) {
    let bytes = std::fs::read(path).unwrap();
    std::fs::write(path, &bytes[..bytes.len() / 2]).unwrap();
}

#[cfg(unix)]
mod interrupted {
    use std::process::{Child, Command, Stdio};
    use std::time::Duration;

    use super::*;

    /// A run that this test keeps from finishing, however fast the machine: it is stopped as soon
    /// as `is_ready`, which must come about long before its end.
    fn start(sandbox: &Sandbox, line: &str, is_ready: impl Fn() -> bool) -> Child {
        let mut child = sandbox
            .command(line.split(' '))
            .stdout(Stdio::null())
            .stderr(Stdio::null())
            .spawn()
            .unwrap();
        while !is_ready() {
            assert!(
                child.try_wait().unwrap().is_none(),
                "the run ended too soon"
            );
            std::thread::sleep(Duration::from_millis(2));
        }
        child
    }

    fn signal(mut child: Child, name: &str) -> Option<i32> {
        assert!(
            Command::new("sh")
                .args(["-c", &format!("kill -{name} {}", child.id())])
                .status()
                .unwrap()
                .success()
        );
        child.wait().unwrap().code()
    }

    fn begun(sandbox: &Sandbox, line: &str) -> Child {
        let label = sandbox.path("out/simeq-checkpoint/design.json");
        let before = label.metadata().and_then(|file| file.modified()).ok();
        let child = start(sandbox, line, || {
            label.metadata().and_then(|file| file.modified()).ok() != before
        });
        std::thread::sleep(Duration::from_millis(150));
        child
    }

    #[test]
    fn signals_and_damage_lose_nothing_but_time() {
        let text = weak_design("replications = 12000\ntests = ['ar']");
        let sandbox = Sandbox::with(&text);
        sandbox.ok("run --out whole");
        for name in ["INT", "TERM"] {
            assert_eq!(
                signal(begun(&sandbox, "run --out out --threads 1"), name),
                Some(130)
            );
            assert!(
                !sandbox.path("out/summary.csv").exists()
                    && !sandbox.path("out/manifest.json").exists()
            );
        }
        files_in(sandbox.path("out/simeq-checkpoint"))
            .iter()
            .for_each(halve);
        sandbox.write("experiment.toml", format!("# A new comment.\n{text}"));
        sandbox.simeq("run --out out").is(0, &["resumed"]);
        assert_same_files(&sandbox, "whole", "out");
        assert!(
            !sandbox.path("out/simeq-checkpoint").exists()
                && !sandbox.path("out/previous-1").exists()
        );
    }

    #[test]
    fn a_killed_run_has_checkpointed_within_its_cell_and_a_second_run_is_refused_meanwhile() {
        let sandbox = Sandbox::with(&weak_design("replications = 10000000"));
        let journal = sandbox.path("out/simeq-checkpoint/cell-1.journal");
        let child = start(&sandbox, "run --out out --threads 1", || {
            journal.metadata().is_ok_and(|file| file.len() > 1000)
        });
        sandbox
            .simeq("run --out out")
            .is(2, &["another simeq is running"]);
        assert_eq!(signal(child, "KILL"), None);
        let mut resumed = sandbox.command("run --out out --threads 1".split(' '));
        let saved = journal.metadata().unwrap().len();
        let child = resumed
            .stderr(std::fs::File::create(sandbox.path("log")).unwrap())
            .spawn()
            .unwrap();
        while journal.metadata().unwrap().len() <= saved {
            std::thread::sleep(Duration::from_millis(10));
        }
        assert_eq!(signal(child, "INT"), Some(130));
        assert!(sandbox.read("log").contains("resumed"));
        sandbox
            .simeq("run --out out --replications 10")
            .is(0, &["replications was 10000000 and is 10", "previous-1"]);
        assert!(
            sandbox
                .path("out/previous-1/simeq-checkpoint/cell-1.journal")
                .exists()
        );
    }

    #[test]
    fn a_trial_does_not_cost_an_interrupted_run_its_work() {
        let sandbox = Sandbox::with(&weak_design("replications = 12000"));
        sandbox.ok("run --out whole");
        assert_eq!(
            signal(begun(&sandbox, "run --out out --threads 1"), "INT"),
            Some(130)
        );
        sandbox
            .simeq("run --out out --replications 10")
            .is(0, &["previous-1"]);
        sandbox.simeq("run --out out").is(0, &["resumed"]);
        assert_same_files(&sandbox, "whole", "out");
        assert!(!sandbox.path("out/previous-1").exists());
    }

    #[test]
    fn a_run_that_reuses_some_estimators_resumes_also_without_them() {
        let sandbox = Sandbox::with(&weak_design("replications = 12000\nestimators = ['ols']"));
        sandbox.ok("run --out out");
        sandbox.write("experiment.toml", weak_design("replications = 12000"));
        sandbox.ok("run --out whole");
        for _ in 0..2 {
            assert_eq!(
                signal(begun(&sandbox, "run --out out --threads 1"), "INT"),
                Some(130)
            );
        }
        std::fs::remove_file(sandbox.path("out/simeq-finished.journal")).unwrap();
        sandbox.ok("run --out out");
        assert_same_files(&sandbox, "whole", "out");
    }

    #[test]
    fn a_run_under_nohup_survives_a_hang_up() {
        let sandbox = Sandbox::with(&weak_design("replications = 12000"));
        let mut nohup = Command::new("nohup");
        nohup
            .args([
                env!("CARGO_BIN_EXE_simeq"),
                "run",
                "--out",
                "out",
                "--threads",
                "1",
            ])
            .current_dir(sandbox.path(""));
        let child = nohup
            .stdout(Stdio::null())
            .stderr(Stdio::null())
            .spawn()
            .unwrap();
        while !sandbox.path("out/simeq-checkpoint/design.json").exists() {
            assert!(
                !sandbox.path("out/summary.csv").exists(),
                "the run ended too soon"
            );
            std::thread::sleep(Duration::from_millis(2));
        }
        std::thread::sleep(Duration::from_millis(150));
        assert_eq!(signal(child, "HUP"), Some(0));
        assert!(sandbox.path("out/summary.csv").exists());
    }

    /// A library whose `fsync` reports a full quota, as a network file system's does.
    #[cfg(target_os = "linux")]
    const FULL_QUOTA: &str = r#"
        unsafe extern "C" { fn __errno_location() -> *mut i32; }
        #[unsafe(no_mangle)]
        extern "C" fn fsync(_: i32) -> i32 {
            const EDQUOT: i32 = 122;
            unsafe { *__errno_location() = EDQUOT };
            -1
        }"#;

    #[cfg(target_os = "linux")]
    #[test]
    fn results_that_do_not_reach_the_disk_cost_no_shard() {
        let sandbox = Sandbox::with(&weak_design("replications = 100"));
        sandbox.write("quota.rs", FULL_QUOTA);
        let mut compiler = Command::new("rustc");
        compiler.args(["--edition=2024", "--crate-type=cdylib", "-o"]);
        crate::common::Outcome::of(
            compiler
                .arg(sandbox.path("quota.so"))
                .arg(sandbox.path("quota.rs")),
        )
        .is(0, &[]);

        sandbox.ok("run --out whole");
        sandbox.ok("run --out out --shard 1/2");
        sandbox.ok("run --out out --shard 2/2");
        let mut merge = sandbox.command(["merge", "--out", "out"]);
        crate::common::Outcome::of(merge.env("LD_PRELOAD", sandbox.path("quota.so")))
            .is(2, &["cannot write", "quota"]);
        assert!(!sandbox.path("out/manifest.json").exists());
        sandbox.ok("merge --out out");
        assert_same_files(&sandbox, "whole", "out");
    }

    /// A limit on the size of files stands in for a full disk.
    #[test]
    fn a_full_disk_leaves_nothing_that_looks_finished() {
        let sandbox = Sandbox::with(&weak_design("replications = 500"));
        sandbox.ok("run --draws --out whole");
        for blocks in [20, 400] {
            let script =
                format!("trap '' XFSZ; ulimit -f {blocks}; exec \"$0\" run --draws --out out");
            let mut limited = Command::new("sh");
            limited
                .args(["-c", &script, env!("CARGO_BIN_EXE_simeq")])
                .current_dir(sandbox.path(""));
            crate::common::Outcome::of(&mut limited).is(2, &["cannot write"]);
            assert!(
                FILES
                    .iter()
                    .chain(&["manifest.json"])
                    .all(|name| !sandbox.path(&format!("out/{name}")).exists())
            );
        }
        sandbox.simeq("run --draws --out out").is(0, &["resumed"]);
        assert_same_files(&sandbox, "whole", "out");
    }
}

#[test]
fn a_changed_design_moves_the_earlier_results_aside_and_leaves_other_files() {
    let text = weak_design("replications = 50");
    let sandbox = Sandbox::with(&text);
    sandbox.write("out/notes.txt", "mine");
    sandbox.ok("run --draws --out out");
    let earlier = sandbox.read("out/summary.csv");
    sandbox.write("experiment.toml", format!("title = 'A new title'\n{text}"));
    sandbox.ok("run --out out");
    assert!(!sandbox.path("out/previous-1").exists() && sandbox.path("out/draws.csv").exists());
    sandbox.write("experiment.toml", text.replace("0.6", "0.7"));
    sandbox
        .simeq("run --out out")
        .is(0, &["errors.correlation was 0.6 and is 0.7"]);
    assert_eq!(sandbox.read("out/previous-1/summary.csv"), earlier);
    assert_ne!(sandbox.read("out/summary.csv"), earlier);
    assert!(!sandbox.path("out/draws.csv").exists() && sandbox.read("out/notes.txt") == "mine");
    sandbox.ok("report out/previous-1");
}

#[test]
fn a_file_that_simeq_did_not_write_is_never_replaced() {
    let sandbox = Sandbox::with(&weak_design("replications = 50"));
    for name in ["summary.csv", "manifest.json"] {
        sandbox.write(&format!("{name}.out/{name}"), "mine");
        sandbox
            .simeq(&format!("run --out {name}.out"))
            .is(2, &[name, "in the way"]);
        assert_eq!(files_in(sandbox.path(&format!("{name}.out"))).len(), 1);
    }
}

#[test]
fn a_newer_format_is_refused() {
    let sandbox = Sandbox::with(&weak_design("replications = 50"));
    sandbox.ok("run --out out");
    sandbox.write(
        "out/manifest.json",
        sandbox
            .read("out/manifest.json")
            .replace("\"format_version\": 1", "\"format_version\": 2"),
    );
    sandbox.write(
        "new/simeq-checkpoint/design.json",
        "{\"format_version\": 2}",
    );
    for line in [
        "run --out out",
        "report out",
        "compare out out",
        "run --out new",
    ] {
        sandbox.simeq(line).is(2, &["format version 2"]);
    }
}

#[test]
fn merged_shards_are_the_bytes_of_one_run() {
    for head in [
        "replications = 2500",
        "replications = 2500\ntarget_mcse = { coverage = 0.007 }",
        "replications = 2",
    ] {
        let sandbox = Sandbox::with(&weak_design(&format!(
            "{head}\nestimators = ['2sls', 'liml']\ntests = ['ar']"
        )));
        sandbox.ok("run --out whole --seed 5 --draws");
        (1..=3).for_each(|shard| {
            _ = sandbox.ok(&format!("run --out out --seed 5 --draws --shard {shard}/3"))
        });
        assert!(!sandbox.path("out/summary.csv").exists());
        sandbox.ok("merge --out out");
        assert_same_files(&sandbox, "whole", "out");
        assert!(!sandbox.path("out/simeq-shards").exists());
        sandbox.simeq("merge --out out").is(0, &["already"]);
    }
}

#[test]
fn missing_foreign_and_damaged_shards_are_named() {
    let sandbox = Sandbox::with(&weak_design("replications = 300\nestimators = ['2sls']"));
    sandbox.ok("run --out whole");
    for line in ["--shard 1/4", "--shard 2/4 --seed 9", "--shard 4/4"] {
        sandbox.ok(&format!("run --out out {line}"));
    }
    sandbox.simeq("merge --out out").is(
        2,
        &[
            "shard 2/4 belongs to another run (seed was 9 and is 1)",
            "shard 3/4 is missing",
        ],
    );
    sandbox
        .simeq("run --out out --shard 2/4")
        .is(0, &["previous-1"]);
    sandbox.ok("run --out out --shard 3/4");
    halve(&sandbox.path("out/simeq-shards/4-of-4/cell-2.journal"));
    sandbox
        .simeq("merge --out out")
        .is(2, &["shard 4/4 is damaged"]);
    sandbox
        .simeq("run --out out --shard 4/4")
        .is(0, &["resumed"]);
    sandbox.ok("merge --out out");
    assert_same_files(&sandbox, "whole", "out");
}

#[test]
fn no_command_replaces_a_model_file_or_its_data() {
    let design = weak_design("replications = 50\ndata = 'made.data.csv'").replace("[2, 6]", "2");
    let sandbox = Sandbox::with(&design);
    sandbox.write("other.toml", &design);
    sandbox.ok("draw --out made.data.csv");
    sandbox.ok("draw --out made.data.csv");
    sandbox.ok("draw --seed 2 --out given.data.csv");
    sandbox.ok("run --draws --out out");
    sandbox.write(
        "meta.toml",
        "data = 'out/draws.csv'\nequations.a.formula = 'estimate ~ replication'",
    );
    sandbox.write(
        "again.toml",
        design.replace("made.data.csv", "out/summary.csv"),
    );

    let inputs = [
        "experiment.toml",
        "other.toml",
        "made.data.csv",
        "given.data.csv",
        "out/draws.csv",
        "out/summary.csv",
    ];
    let before = inputs.map(|name| sandbox.read(name));
    for (line, said) in [
        (
            "draw --seed 2 --out out/../made.data.csv",
            "the model's data",
        ),
        ("draw --out experiment.toml", "the model file"),
        ("draw --out other.toml", "a model file"),
        (
            "calibrate --force --out ./experiment.toml",
            "the model file",
        ),
        ("calibrate --force --out made.toml", "the model's data"),
        (
            "calibrate --force --data given.data.csv --out made.toml",
            "the model's data",
        ),
        (
            "calibrate --force --data given.data.csv --out given.toml",
            "the data",
        ),
        ("fit meta.toml --out out", "the model's data"),
        ("run again.toml --out out", "the model's data"),
        ("merge again.toml --out out", "the model's data"),
    ] {
        sandbox.simeq(line).is(2, &[said]);
        assert!(before == inputs.map(|name| sandbox.read(name)), "{line}");
    }
}

/// The lagged outcome makes every cell draw pilots of its own.
const DYNAMIC: &str = r#"
replications = 40
estimators = ["2sls"]
parameters = { n = 60, mu2 = [8, 30] }
exogenous.z = { count = 2 }
errors.correlation = 0.5
equations.outcome = { formula = "y ~ x + lag(y)", coefficients = { x = 1, "lag(y)" = 0.3 }, concentration = "mu2" }
equations.first_stage = { formula = "x ~ z", coefficients = { z = 1 } }
"#;

#[test]
fn shards_and_later_runs_share_their_pilots_and_pass_over_those_that_are_not_theirs() {
    const PILOTS: &str = "parts/simeq-pilots.json";
    let sandbox = Sandbox::with(DYNAMIC);
    sandbox.ok("run --out whole");
    sandbox.ok("run --out parts --set mu2=8,31");
    let of_another_run = sandbox.read(PILOTS);
    sandbox.ok("run --out parts --shard 1/3");
    assert!(sandbox.read(PILOTS).len() > of_another_run.len());
    let shared = sandbox.read("whole/simeq-pilots.json");

    let damaged = shared.replacen("0.3", "0.4", 1);
    assert_ne!(damaged, shared);
    sandbox.write(PILOTS, damaged);
    sandbox.ok("run --out parts --shard 2/3");
    assert_eq!(sandbox.read(PILOTS), shared);

    sandbox.ok("run --out parts --shard 3/3");
    sandbox.ok("merge --out parts");
    assert_eq!(
        sandbox.read("parts/summary.csv"),
        sandbox.read("whole/summary.csv")
    );
    assert!(!sandbox.path("parts/simeq-shards").exists());

    sandbox.ok("run --out parts --draws");
    for name in ["summary.csv", "report.html"] {
        assert!(sandbox.read(&format!("parts/{name}")) == sandbox.read(&format!("whole/{name}")));
    }
}
