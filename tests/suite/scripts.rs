//! What holds of scripts without an interpreter. python/tests runs real ones.

use crate::common::{Outcome, Sandbox, weak_design};

fn with_estimators(list: &str) -> Sandbox {
    let sandbox = Sandbox::with(&weak_design(&format!("estimators = [{list}]")));
    sandbox.write("mine.py", "");
    sandbox.write("sub/mine.R", "");
    sandbox
}

#[test]
fn a_script_needs_permission_to_run_and_none_to_be_checked() {
    let sandbox = with_estimators("'2sls', { script = 'mine.py' }");
    for line in [
        "run",
        "run --shard 1/2",
        "submit --shards 2 --dry-run",
        "fit --data none.csv",
    ] {
        sandbox
            .simeq(line)
            .is(2, &["runs only with --allow-scripts", "experiment.toml:1"]);
    }
    assert!(!sandbox.path("results").exists());
    sandbox.ok("check");
    sandbox
        .simeq("submit --shards 2 --dry-run --allow-scripts")
        .is(0, &["--allow-scripts --threads"]);
    sandbox
        .simeq("draw --set k=2 --out mine.py")
        .is(2, &["is an input, a script"]);

    let experiment = simeq::Experiment::load(sandbox.path("experiment.toml")).unwrap();
    assert!(
        simeq::run(&experiment)
            .unwrap_err()
            .message()
            .contains("--allow-scripts")
    );
}

#[test]
fn faults_in_a_scripts_entry_are_placed() {
    for (list, part) in [
        (
            "{ script = 'absent.py' }",
            "cannot read the script absent.py",
        ),
        ("{ script = 'mine.m' }", "ends in .py or .R"),
        ("{ script = 'mine.py', alpha = 1 }", "unknown key `alpha`"),
        (
            "{ name = '2sls', script = 'mine.py' }",
            "unknown key `name`",
        ),
        (
            "{ name = '2sls', function = 'f' }",
            "unknown key `function`",
        ),
        ("{ label = 'mine' }", "script = \"mine.py\""),
        (
            "{ script = 'mine.py' }, { script = 'sub/mine.R' }",
            "duplicate label `mine`",
        ),
        ("{ script = 3 }", "expected text"),
    ] {
        with_estimators(list)
            .simeq("check")
            .is(2, &[part, "experiment.toml:1"]);
    }
}

#[cfg(unix)]
#[test]
fn a_missing_interpreter_is_named() {
    for (script, interpreter) in [("mine.py", "python3"), ("sub/mine.R", "Rscript")] {
        let sandbox = with_estimators(&format!("{{ script = '{script}' }}"));
        let mut command = sandbox.command(["run", "--allow-scripts"]);
        Outcome::of(command.env("PATH", sandbox.path("sub")))
            .is(2, &[&format!("there is no `{interpreter}` on the PATH")]);
    }
}
