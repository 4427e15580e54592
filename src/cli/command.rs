//! The list of commands, and running the one that was asked for.

use std::process::ExitCode;
use std::time::Duration;

use clap::{Arg, CommandFactory, FromArgMatches, Parser, Subcommand};

use super::{backends, load, node, output, scheme, serve, titles};

/// The most threads that may wait on disks: enough for every possible backend to use its own limit
/// of threads, with some to spare.
const MAX_BLOCKING_THREADS: usize = 4608;

/// How long an idle disk thread is kept. Idle threads are given work in turn, so with a longer time
/// the health probes alone would keep alive every thread that a burst had started, and its memory.
const BLOCKING_THREAD_KEEP_ALIVE: Duration = Duration::from_secs(1);

/// An HLS and DASH origin that hides dead, slow and lying backends.
#[derive(Parser)]
#[command(
    version,
    max_term_width = 100,
    after_help = "\
Examples:
  stripecast serve media/demo      serve a folder, and print what to try next
  stripecast add film              add a title to the running origin
  stripecast status                show the backends, and what each title can survive

Exit status: 0 done, 1 failed or the answer is no, 2 wrong usage."
)]
pub struct Cli {
    #[command(subcommand)]
    command: Command,

    /// Print the result as JSON
    #[arg(long, global = true, display_order = 900)]
    json: bool,
}

#[derive(Subcommand)]
enum Command {
    Serve(Box<serve::Args>),
    Node(node::Args),
    Add(titles::Add),
    Rm(titles::Remove),
    Ls(titles::List),
    Export(titles::Export),
    Key(titles::Key),
    Sign(titles::Sign),
    Status(backends::Status),
    Repair(backends::Repair),
    Reshape(backends::Reshape),
    #[command(flatten)]
    Scheme(scheme::Command),
    Load(Box<load::Args>),
    /// Print a script that completes commands in a shell
    #[command(after_help = "Example:\n  source <(stripecast completions bash)")]
    Completions {
        shell: clap_complete::Shell,
    },
}

/// Runs the `stripecast` program with the process's arguments.
pub fn main() -> ExitCode {
    let Cli { command, json } = parse_arguments();
    let error = match run_to_end(command, json) {
        Ok(status) => return status,
        Err(error) => error,
    };
    match error.downcast::<clap::Error>() {
        Ok(usage) => usage.format(&mut Cli::command()).exit(),
        Err(error) => {
            output::complain(&error);
            ExitCode::FAILURE
        }
    }
}

/// Parses the process's arguments and variables, or exits with a message.
fn parse_arguments() -> Cli {
    let mut command =
        Cli::command().mut_subcommands(|command| command.mut_args(ignore_empty_variable));
    let matches = command.get_matches_mut();
    Cli::from_arg_matches(&matches).unwrap_or_else(|error| error.format(&mut command).exit())
}

/// Makes an empty variable count as unset. Templates for services and containers often leave one so.
fn ignore_empty_variable(arg: Arg) -> Arg {
    let value = arg.get_env().and_then(std::env::var_os);
    if value.is_some_and(|value| value.is_empty()) { arg.env(None) } else { arg }
}

fn run_to_end(command: Command, json: bool) -> anyhow::Result<ExitCode> {
    let runtime = runtime()?;
    let outcome = runtime.block_on(command.run(json));
    // Do not wait for the runtime's threads. One of them may be stuck on a dead disk for good.
    runtime.shutdown_background();
    outcome
}

impl Command {
    async fn run(self, json: bool) -> anyhow::Result<ExitCode> {
        match self {
            Self::Serve(args) => args.run(json).await,
            Self::Node(args) => args.run(json).await,
            Self::Add(args) => args.run(json).await,
            Self::Rm(args) => args.run(json).await,
            Self::Ls(args) => args.run(json).await,
            Self::Export(args) => args.run(json).await,
            Self::Key(args) => args.run(json).await,
            Self::Sign(args) => args.run(json).await,
            Self::Status(args) => args.run(json).await,
            Self::Repair(args) => args.run(json).await,
            Self::Reshape(args) => args.run(json).await,
            Self::Scheme(command) => command.run(json),
            Self::Load(args) => args.run(json).await,
            Self::Completions { shell } => {
                let mut script = Vec::new();
                clap_complete::generate(shell, &mut Cli::command(), "stripecast", &mut script);
                output::print(&String::from_utf8_lossy(&script));
                Ok(ExitCode::SUCCESS)
            }
        }
    }
}

/// Builds the async runtime. On one core it has no worker threads, since handing tasks between
/// threads would gain nothing.
fn runtime() -> std::io::Result<tokio::runtime::Runtime> {
    let mut builder = match std::thread::available_parallelism().map(usize::from) {
        Ok(1) => tokio::runtime::Builder::new_current_thread(),
        _ => tokio::runtime::Builder::new_multi_thread(),
    };
    builder
        .max_blocking_threads(MAX_BLOCKING_THREADS)
        .thread_keep_alive(BLOCKING_THREAD_KEEP_ALIVE);
    builder.enable_all().build()
}

#[test]
fn the_command_line_is_consistent() {
    Cli::command().debug_assert();
}
