//! Generates `docs/settings.md` from the command line's definition, and checks that it is current.

use std::fmt::Write;

use clap::{Arg, Args, Command, CommandFactory};

use super::command::Cli;
use super::settings::Settings;

const PAGE_PATH: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/docs/settings.md");

const INTRODUCTION: &str = "\
# Settings

<!-- Generated. After changing a flag, run: STRIPECAST_UPDATE_DOCS=1 cargo test --lib settings_page -->

A flag overrides a variable, and a variable overrides the config file. Only `serve` reads a config
file. It is TOML, and relative paths in it start at the file's folder.

Every command takes `--json`, which prints its result as JSON. `STRIPECAST_LOG`, or else `RUST_LOG`,
sets the level of a server's log, which is `info` by default.

A setting with `[=BOOL]` is off by default. The bare flag turns it on, and `=false` overrides a
variable or the file. A size is written like `512MiB`, `2G` or `1.5GB`.
";

fn page() -> String {
    let mut page = String::from(INTRODUCTION);
    for command in Cli::command().get_subcommands() {
        let about = command.get_about().map(ToString::to_string).unwrap_or_default();
        writeln!(page, "\n## {}\n\n{about}.\n", command.get_name()).unwrap();

        let has_config = command.get_name() == "serve";
        if has_config {
            page += "| flag | variable | config key | default | meaning |\n|---|---|---|---|---|\n";
        } else {
            page += "| flag | variable | default | meaning |\n|---|---|---|---|\n";
        }
        for arg in command.get_arguments().filter(|arg| !arg.is_hide_set()) {
            page += &row(arg, has_config);
        }
    }
    page
}

fn row(arg: &Arg, has_config: bool) -> String {
    let mut meaning = arg.get_help().map(ToString::to_string).unwrap_or_default();
    let variable = match arg.get_env() {
        Some(name) => Some(name.to_string_lossy().into_owned()),
        None => take_note(&mut meaning, "env"),
    };
    let default = match arg.get_default_values().first() {
        Some(value) => Some(value.to_string_lossy().into_owned()),
        None => take_note(&mut meaning, "default"),
    };

    let mut cells = vec![format!("`{}`", spelling(arg)), variable.unwrap_or_default()];
    if has_config {
        cells.push(config_key(arg).map(|key| format!("`{key}`")).unwrap_or_default());
    }
    cells.extend([default.unwrap_or_default(), meaning]);
    let cells: Vec<_> = cells.iter().map(|cell| cell.replace('|', "\\|")).collect();
    format!("| {} |\n", cells.join(" | "))
}

/// Removes a note like `[default: 3]` from a help text, and returns what it says.
fn take_note(help: &mut String, label: &str) -> Option<String> {
    let (before, rest) = help.split_once(&format!(" [{label}: "))?;
    let (note, after) = rest.split_once(']')?;
    let note = note.to_owned();
    *help = format!("{before}{after}");
    Some(note)
}

/// How an argument is typed, as in `--cache SIZE`.
fn spelling(arg: &Arg) -> String {
    let value = match arg.get_value_names() {
        Some([name, ..]) => name.to_string(),
        _ => arg.get_id().as_str().to_uppercase(),
    };
    let flag = match (arg.get_long(), arg.get_short()) {
        (Some(long), _) => format!("--{long}"),
        (None, Some(short)) => format!("-{short}"),
        (None, None) => return value,
    };
    if !arg.get_action().takes_values() {
        flag
    } else if arg.is_require_equals_set() {
        format!("{flag}[={value}]")
    } else {
        format!("{flag} {value}")
    }
}

/// The key of the config file that sets the same as `arg`, if there is one.
fn config_key(arg: &Arg) -> Option<String> {
    let settings = Settings::augment_args(Command::new("settings"));
    let is_setting = settings.get_arguments().any(|setting| setting.get_id() == arg.get_id());
    is_setting.then(|| arg.get_id().as_str().replace('_', "-"))
}

#[test]
fn the_page_is_current() {
    if std::env::var_os("STRIPECAST_UPDATE_DOCS").is_some() {
        std::fs::write(PAGE_PATH, page()).unwrap();
    }
    let is_current = std::fs::read_to_string(PAGE_PATH).unwrap() == page();
    assert!(is_current, "run: STRIPECAST_UPDATE_DOCS=1 cargo test --lib settings_page");
}

#[test]
fn every_flag_of_serve_is_a_variable_and_a_key() {
    let command = Cli::command();
    let flags = command.find_subcommand("serve").unwrap().get_opts();
    for flag in flags.filter(|flag| flag.get_id() != "config") {
        assert!(config_key(flag).is_some(), "{}", flag.get_id());
        assert!(row(flag, true).contains("| STRIPECAST_"), "{}", flag.get_id());
    }
}

#[test]
fn the_config_file_knows_every_key_on_the_page() {
    let is_unknown = |key: &str| {
        let parsed = toml::from_str::<Settings>(&format!("{key} = 1"));
        parsed.is_err_and(|error| error.message().starts_with("unknown field"))
    };
    assert!(is_unknown("no-such-key"));
    for arg in Settings::augment_args(Command::new("settings")).get_arguments() {
        assert!(!is_unknown(&config_key(arg).unwrap()), "{}", arg.get_id());
    }
}
