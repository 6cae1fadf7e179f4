//! The command line: one file for each command.

mod arguments;
mod bundled;
mod calibrate;
mod check;
mod compare;
mod console;
mod draw;
mod fit;
mod init;
mod job_record;
mod job_script;
mod list;
mod merge;
mod progress;
mod report;
mod run;
mod sbatch_options;
mod slurm;
mod spinner;
mod submit;

use std::ffi::OsString;
use std::io::Write;
use std::process::ExitCode;

use clap::{CommandFactory, Parser, Subcommand};

use crate::error::Result;
use crate::memory;
use console::Status;

/// Monte Carlo studies of instrumental-variable and simultaneous-equations estimators.
#[derive(Parser)]
#[command(name = "simeq", version, after_help = EXAMPLES)]
struct Cli {
    #[command(subcommand)]
    command: Command,
}

const EXAMPLES: &str = "\
Examples:
  simeq init && simeq run                       write a starter file and run it
  simeq run study.toml --set k=30 --seed 2      vary a study from the command line
  simeq fit model.toml --data wages.csv         estimate a model on data
  simeq calibrate model.toml --out mine.toml    turn that model into a study

Exit status: 0 done; 1 a check, comparison or expectation failed, or nothing could be estimated;
2 bad input; 130 interrupted.";

#[derive(Subcommand)]
enum Command {
    Run(run::RunCommand),
    Fit(fit::FitCommand),
    Check(check::CheckCommand),
    Draw(draw::DrawCommand),
    Calibrate(calibrate::CalibrateCommand),
    Report(report::ReportCommand),
    Compare(compare::CompareCommand),
    Merge(merge::MergeCommand),
    Submit(submit::SubmitCommand),
    Init(init::InitCommand),
    /// List the estimators, the tests and the bundled experiments
    List,
    /// Print the JSON Schema of a model file, for editors
    #[command(after_help = "Example:\n  simeq schema > simeq.schema.json")]
    Schema,
    /// Print a shell's completion script
    #[command(after_help = "Example:\n  source <(simeq completions bash)")]
    Completions {
        /// The shell
        shell: clap_complete::Shell,
    },
}

/// Runs the program.
pub fn main() -> ExitCode {
    ExitCode::from(main_with(std::env::args_os().collect(), &[]))
}

/// Runs it on some arguments, the first of which is its name, and gives its exit status. A Slurm
/// job starts it again by the words of `relaunch` or, if there are none, as the current executable.
pub fn main_with(arguments: Vec<OsString>, relaunch: &[String]) -> u8 {
    let command = Cli::parse_from(arguments).command;
    let status = match memory::guarded(|| execute(command, relaunch)) {
        Ok(status) => status,
        Err(error) if error.is_cancelled() => {
            console::note("interrupted; the same command resumes, without any --fresh");
            Status::Interrupted
        }
        Err(error) => {
            console::say(&error.to_string());
            Status::BadInput
        }
    };
    let _ = std::io::stdout().flush();
    status as u8
}

fn execute(command: Command, relaunch: &[String]) -> Result<Status> {
    let printed = |text: &str| console::print(text).map(|()| Status::Done);
    match command {
        Command::Run(command) => command.execute(),
        Command::Fit(command) => command.execute(),
        Command::Check(command) => command.execute(),
        Command::Draw(command) => command.execute(),
        Command::Calibrate(command) => command.execute(),
        Command::Report(command) => command.execute(),
        Command::Compare(command) => command.execute(),
        Command::Merge(command) => command.execute(),
        Command::Submit(command) => command.execute(relaunch),
        Command::Init(command) => command.execute(),
        Command::List => printed(&list::text()),
        Command::Schema => printed(crate::experiment::file::SCHEMA),
        Command::Completions { shell } => {
            let mut script = Vec::new();
            clap_complete::generate(shell, &mut Cli::command(), "simeq", &mut script);
            printed(&String::from_utf8_lossy(&script))
        }
    }
}
