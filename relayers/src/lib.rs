//! The `ducat` command: sets up, governs and runs a bridge, moves assets through it, and checks certificates.
//!
//! [`main`] is the whole program, so that `ducat-testnet` can start nodes with no other binary
//! installed. [`shell`] holds the conventions that both programs share, [`setup`] opens lanes and
//! routes, and [`user`] sends transfers through a node's API.

mod commands;
mod pins;
#[doc(hidden)]
pub mod probe;
pub mod setup;
pub mod shell;
pub mod user;

use std::ffi::OsString;
use std::process::ExitCode;

use clap::{CommandFactory, Parser, Subcommand};
pub use commands::audit::describe as describe_audit;
use commands::options::ConfigFile;
use commands::{
    admin, audit, balance, claim, config, deploy, doctor, govern, init, keys, run, stake, status, transfer,
    verify,
};
use shell::{Outcome, Output};

/// A Byzantine bridge between Algorand and PBFT chains.
#[derive(Parser)]
#[command(name = "ducat", version)]
pub struct Cli {
    #[command(flatten)]
    output: Output,
    #[command(subcommand)]
    command: Command,
}

#[derive(Subcommand)]
enum Command {
    /// Write a commented configuration
    Init(init::Args),
    /// Make, import and show keys
    #[command(subcommand)]
    Keys(keys::Command),
    /// Put the bridge's contract on a chain, and print the configuration's section for it
    #[command(subcommand)]
    Deploy(deploy::Command),
    /// Work with a configuration
    #[command(subcommand)]
    Config(config::Command),
    /// Compare a configuration with the live chains, peers and seeds
    Doctor(ConfigFile),
    /// Draft, sign and submit the governors' actions
    #[command(subcommand)]
    Govern(Box<govern::Command>),
    /// Administer the node that runs on this machine
    #[command(subcommand)]
    Admin(admin::Command),
    /// Run a node
    Run(run::Args),
    /// Write the file from which observers start, as this configuration's chain nodes show the bridge
    TrustRoot(commands::trust_root::Args),
    /// Serve the ledger to a CometBFT validator, over ABCI
    App {
        #[command(flatten)]
        args: ducat_cometbft::app::Args,
        #[command(flatten)]
        logging: shell::Logging,
    },
    /// Order one cluster's broadcasts, over UDP
    Sequencer(commands::sequencer::Args),
    /// Send an asset, or a message, to another chain
    Transfer(transfer::Args),
    /// Collect a claimable transfer, or a relayer's fees
    Claim(claim::Args),
    /// Show an account's balance
    Balance(balance::Args),
    /// Show the lanes, or one transfer
    Status(status::Args),
    /// Check that every locked unit is accounted for
    Audit(audit::Args),
    /// Verify a chain's certificate from files
    #[command(subcommand)]
    Verify(verify::Command),
    /// Work out thresholds and schedules from weights
    #[command(subcommand)]
    Stake(stake::Command),
    /// Mirror one etcd cluster to another, or reconcile two
    #[command(subcommand)]
    Mirror(commands::mirror::Command),
    /// Print a shell's completions
    Completions { shell: clap_complete::Shell },
}

/// Runs the program with these arguments, the first being its name.
pub fn main(args: impl IntoIterator<Item = OsString>) -> ExitCode {
    shell::main(args, |cli: &Cli| cli.output, dispatch)
}

fn dispatch(Cli { output, command }: Cli) -> Outcome {
    match command {
        Command::Init(args) => init::run(args, output),
        Command::Keys(command) => keys::run(command, output),
        Command::Deploy(command) => shell::block_on(deploy::run(command, output)),
        Command::Config(command) => config::run(command, output),
        Command::Doctor(config) => shell::block_on(doctor::run(config, output)),
        Command::Govern(command) => shell::block_on(govern::run(*command, output)),
        Command::Admin(command) => shell::block_on(admin::run(command, output)),
        Command::Run(args) => run::run(args),
        Command::TrustRoot(args) => shell::block_on(commands::trust_root::run(args, output)),
        Command::App { args, logging } => {
            logging.start();
            shell::block_on(async {
                ducat_cometbft::app::run(args, ducat_chains::verifiers()).await.map_err(|error| match error {
                    ducat_cometbft::app::Error::File(..) => shell::Failure::usage(error),
                    _ => shell::Failure::failed(error),
                })
            })
        }
        Command::Sequencer(args) => commands::sequencer::run(args),
        Command::Transfer(args) => shell::block_on(transfer::run(args, output)),
        Command::Claim(args) => shell::block_on(claim::run(args, output)),
        Command::Balance(args) => shell::block_on(balance::run(args, output)),
        Command::Status(args) => shell::block_on(status::run(args, output)),
        Command::Audit(args) => shell::block_on(audit::run(args, output)),
        Command::Verify(command) => verify::run(command, output),
        Command::Stake(command) => stake::run(command, output),
        Command::Mirror(command) => commands::mirror::run(command, output),
        Command::Completions { shell } => {
            let mut script = Vec::new();
            clap_complete::generate(shell, &mut Cli::command(), "ducat", &mut script);
            let script = String::from_utf8_lossy(&script).replace('\t', "    ");
            output.print(&serde_json::json!({ "script": script }), &script)
        }
    }
}

#[cfg(test)]
mod tests {
    #[test]
    fn no_flags_clash() {
        <super::Cli as clap::CommandFactory>::command().debug_assert();
    }
}
