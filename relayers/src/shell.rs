//! How ducat's programs meet the shell: results on standard output, one line for an error, and an
//! exit status of 1 for a failure or 2 for a wrong call.

use std::ffi::OsString;
use std::fmt::Display;
use std::io::{IsTerminal, Write};
use std::process::ExitCode;

use clap::Parser;
use clap::error::ErrorKind;
use ducat_adapter::ChainError;
use ducat_api::Code;
use ducat_files::FileError;
use ducat_node::NodeError;
use serde::Serialize;
use tokio::signal::unix::{SignalKind, signal};
use tracing::level_filters::LevelFilter;
use tracing_subscriber::layer::SubscriberExt;
use tracing_subscriber::util::SubscriberInitExt;

/// Why a command did not succeed.
#[derive(Debug)]
pub enum Failure {
    /// The call is wrong, or its input cannot be read.
    Usage(String),
    /// What it attempted failed.
    Failed(String),
    /// What it checked failed, and the printed result says how.
    Reported,
}

pub type Outcome<T = ()> = Result<T, Failure>;

impl Failure {
    pub fn usage(error: impl ToString) -> Self {
        Self::Usage(error.to_string())
    }

    pub fn failed(error: impl ToString) -> Self {
        Self::Failed(error.to_string())
    }
}

impl Display for Failure {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        match self {
            Self::Usage(message) | Self::Failed(message) => f.write_str(message),
            Self::Reported => f.write_str("the check failed"),
        }
    }
}

impl std::error::Error for Failure {}

impl From<FileError> for Failure {
    fn from(error: FileError) -> Self {
        Self::usage(error)
    }
}

impl From<ChainError> for Failure {
    fn from(error: ChainError) -> Self {
        if matches!(error, ChainError::Invalid(_)) { Self::usage(error) } else { Self::failed(error) }
    }
}

impl From<NodeError> for Failure {
    fn from(error: NodeError) -> Self {
        if matches!(error, NodeError::Failed(_)) { Self::failed(error) } else { Self::usage(error) }
    }
}

impl From<ducat_api::Error> for Failure {
    fn from(error: ducat_api::Error) -> Self {
        match error {
            ducat_api::Error::Url(_) => Self::usage(format!("--rpc: {error}")),
            ducat_api::Error::Rpc { code, .. } if Code::is_bad_call(code) => Self::usage(error),
            _ => Self::failed(error),
        }
    }
}

/// Whether results are for people or for scripts.
#[derive(Clone, Copy, Debug, Default, clap::Args)]
pub struct Output {
    /// Print one JSON object
    #[arg(long, global = true)]
    pub json: bool,
}

impl Output {
    /// Prints the result: `value` for scripts, or `text` for people.
    pub fn print(self, value: &impl Serialize, text: impl Display) -> Outcome {
        let text = match self.json {
            true => serde_json::to_string(value).map_err(Failure::failed)?,
            false => harmless(&text.to_string()),
        };
        match writeln!(std::io::stdout(), "{}", text.trim_end()) {
            Err(error) if error.kind() != std::io::ErrorKind::BrokenPipe => Err(Failure::failed(error)),
            _ => Ok(()),
        }
    }

    /// Prints the result of a check, which also sets the exit status.
    pub fn verdict(self, passed: bool, value: &impl Serialize, text: impl Display) -> Outcome {
        self.print(value, text)?;
        if passed { Ok(()) } else { Err(Failure::Reported) }
    }
}

/// Memos and symbols are anyone's text, and must not steer the terminal.
fn harmless(text: &str) -> String {
    text.replace(|letter: char| letter.is_control() && letter != '\n', "\u{fffd}")
}

/// Lines up rows in columns.
pub fn table<const N: usize>(header: [&str; N], rows: impl IntoIterator<Item = [String; N]>) -> String {
    let rows: Vec<_> = std::iter::once(header.map(String::from)).chain(rows).collect();
    let widths: [usize; N] =
        std::array::from_fn(|i| rows.iter().map(|row| row[i].chars().count()).max().unwrap_or(0));
    let line = |row: &[String; N]| {
        let cells: Vec<_> = row.iter().zip(widths).map(|(cell, width)| format!("{cell:width$}")).collect();
        cells.join("  ").trim_end().to_owned() + "\n"
    };
    rows.iter().map(line).collect()
}

/// Parses the arguments, runs the command, and turns its outcome into the exit status.
pub fn main<C: Parser>(
    args: impl IntoIterator<Item = OsString>,
    output: impl FnOnce(&C) -> Output,
    run: impl FnOnce(C) -> Outcome,
) -> ExitCode {
    ducat_fabric::switch_off_cache();
    let args: Vec<_> = args.into_iter().collect();
    let (output, outcome) = match C::try_parse_from(&args) {
        Ok(cli) => (output(&cli), run(cli)),
        Err(error)
            if !error.use_stderr() || error.kind() == ErrorKind::DisplayHelpOnMissingArgumentOrSubcommand =>
        {
            error.exit()
        }
        Err(error) => {
            let text = error.to_string();
            let advice = text
                .split("\n\n")
                .take_while(|part| !part.starts_with("Usage") && !part.starts_with("For more"));
            let message = advice.map(str::trim).collect::<Vec<_>>().join("; ");
            let output = Output { json: args.iter().any(|arg| arg == "--json") };
            (output, Err(Failure::usage(message.trim_start_matches("error: "))))
        }
    };
    let Err(failure) = outcome else { return ExitCode::SUCCESS };
    if !matches!(failure, Failure::Reported) {
        let line = harmless(&failure.to_string().split_whitespace().collect::<Vec<_>>().join(" "));
        let _ = writeln!(std::io::stderr(), "error: {line}");
        if output.json {
            let _ = output.print(&serde_json::json!({ "error": line }), "");
        }
    }
    ExitCode::from(if matches!(failure, Failure::Usage(_)) { 2 } else { 1 })
}

/// Runs a command that does I/O.
pub fn block_on<T>(command: impl Future<Output = Outcome<T>>) -> Outcome<T> {
    let runtime = tokio::runtime::Runtime::new().map_err(Failure::failed)?;
    let outcome = runtime.block_on(command);
    runtime.shutdown_timeout(std::time::Duration::from_secs(5));
    outcome
}

/// Starts listening for Ctrl-C, SIGTERM and a closed terminal, and gives the future that waits for one.
pub fn interruption() -> Outcome<impl Future<Output = ()>> {
    let listen = |kind| signal(kind).map_err(Failure::failed);
    let (mut int, mut term, mut hup) =
        (listen(SignalKind::interrupt())?, listen(SignalKind::terminate())?, listen(SignalKind::hangup())?);
    Ok(async move {
        tokio::select! {
            _ = int.recv() => {}
            _ = term.recv() => {}
            _ = hup.recv() => {}
        }
    })
}

/// How a long-running command logs to standard error.
#[derive(Clone, Copy, Debug, clap::Args)]
pub struct Logging {
    /// error, warn, info, debug or trace
    #[arg(long, env = "DUCAT_LOG", default_value = "info", value_name = "LEVEL")]
    log: LevelFilter,
    /// Log one JSON object a line
    #[arg(long)]
    log_json: bool,
}

impl Logging {
    /// Runs a server until it fails or is told to stop.
    pub(crate) fn serve(self, server: impl Future<Output = Outcome>) -> Outcome {
        self.start();
        block_on(async {
            tokio::select! {
                () = interruption()? => {
                    tracing::info!("stopping");
                    Ok(())
                }
                outcome = server => outcome,
            }
        })
    }

    pub fn start(self) {
        let (level, switch) = tracing_subscriber::reload::Layer::new(self.log);
        let lines = tracing_subscriber::fmt::layer().with_writer(std::io::stderr).with_target(false);
        let logger = tracing_subscriber::registry().with(level);
        let _ =
            if self.log_json { logger.with(lines.json()).try_init() } else { logger.with(lines).try_init() };
        ducat_node::admin::on_log_level(move |level| drop(switch.reload(level)));
    }
}

/// A bar on standard error for reading a chain up to `height`, shown only on a terminal.
pub(crate) fn progress(chain: &str, height: u64) -> indicatif::ProgressBar {
    let style = indicatif::ProgressStyle::with_template("{prefix:12} {wide_bar} {pos}/{len}, {eta} left");
    let bar = indicatif::ProgressBar::new(height).with_prefix(chain.to_owned());
    bar.with_style(style.expect("the template is well formed"))
}

/// A spinner on standard error, shown only on a terminal.
pub(crate) fn spinner() -> indicatif::ProgressBar {
    if !std::io::stderr().is_terminal() {
        return indicatif::ProgressBar::hidden();
    }
    let spinner = indicatif::ProgressBar::new_spinner();
    spinner.enable_steady_tick(std::time::Duration::from_millis(100));
    spinner
}
