//! The `stripecast` program.

fn main() -> std::process::ExitCode {
    stripecast::main()
}
