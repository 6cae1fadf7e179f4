//! The `simeq` program.

fn main() -> std::process::ExitCode {
    simeq::internals::main()
}
