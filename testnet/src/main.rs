//! The `ducat-testnet` command.

mod bench;
#[cfg(test)]
mod manual;

use std::path::{Path, PathBuf};
use std::process::ExitCode;
use std::time::Instant;

use clap::{Parser, Subcommand, ValueEnum};
use ducat::shell::{self, Failure, Logging, Outcome, Output, table};
use ducat_sim::causal;
use ducat_testnet::{Description, Ephemeral, Kind, Network, Options, demo, faucet};

/// A local ducat network, a simulator and benchmarks.
#[derive(Parser)]
#[command(
    name = "ducat-testnet",
    version,
    after_help = "`ducat-testnet ducat` is the whole `ducat` command."
)]
struct Cli {
    #[command(flatten)]
    output: Output,
    #[command(subcommand)]
    command: Command,
}

#[derive(Subcommand)]
enum Command {
    /// Start a network, move each asset across and back, audit, and stop
    Demo(Options),
    /// Start a network that stays up, or resume the one in the folder
    Up {
        #[command(flatten)]
        folder: Folder,
        #[command(flatten)]
        options: Options,
    },
    /// Stop a network, and keep its data
    Down(Folder),
    /// Pay an account ALGO, or a chain's own asset
    Faucet {
        #[command(flatten)]
        folder: Folder,
        /// Such as pbft-1
        #[arg(long)]
        chain: String,
        /// An address on that chain
        #[arg(long, value_name = "ADDRESS")]
        account: String,
        /// One that is at home there, as testnet.json lists them
        #[arg(long, value_name = "SYMBOL")]
        asset: String,
        /// In whole units, such as 1.5
        #[arg(long, default_value = "100")]
        amount: String,
    },
    /// Run the production state machines on a simulated clock, network and disk
    Sim {
        #[arg(long, value_parser = ducat_sim::SCENARIOS.iter().map(|(name, _)| *name).collect::<Vec<_>>())]
        scenario: String,
        /// The first seed
        #[arg(long, default_value_t = 0)]
        seed: u64,
        /// How many seeds to run
        #[arg(long, default_value_t = 100, value_parser = clap::value_parser!(u64).range(1..))]
        runs: u64,
        /// For `causal`: how many nodes [default: 10 to 100, by the seed]
        #[arg(long, value_parser = clap::value_parser!(u32).range(2..=100_000))]
        nodes: Option<u32>,
        /// For `causal`: use new links at once, which must break causal order
        #[arg(long)]
        unsafe_links: bool,
    },
    /// Measure the link and the bridge over real sockets
    #[command(subcommand)]
    Bench(bench::Command),
    Emulator(ducat_emulator::Args),
    /// Keep a real Algorand network voting
    #[command(hide = true)]
    RenewVotingKeys(Folder),
    /// Run one PBFT replica
    #[command(hide = true)]
    Replica {
        #[command(flatten)]
        args: ducat_replica::Args,
        #[command(flatten)]
        logging: Logging,
    },
}

#[derive(clap::Args)]
struct Folder {
    /// The network's folder
    #[arg(long)]
    dir: PathBuf,
}

impl Folder {
    fn open(&self) -> Outcome<Network> {
        match Network::exists(&self.dir) {
            true => Network::open(&self.dir).map_err(|error| Failure::usage(format!("{error:#}"))),
            false => Err(Failure::usage(format!("{} holds no network", self.dir.display()))),
        }
    }
}

fn main() -> ExitCode {
    let args: Vec<_> = std::env::args_os().collect();
    // The nodes of a network run from this binary, so that it works when installed alone.
    if args.get(1).is_some_and(|first| first == "ducat") {
        return ducat::main(args.into_iter().skip(1));
    }
    shell::main(args, |cli: &Cli| cli.output, dispatch)
}

fn failed(error: anyhow::Error) -> Failure {
    Failure::failed(format!("{error:#}"))
}

fn dispatch(Cli { output, command }: Cli) -> Outcome {
    let program = std::env::current_exe().map_err(Failure::failed)?;
    match command {
        Command::Demo(options) => until_interrupted(run_demo(&program, options, output)),
        Command::Up { folder, options } => until_interrupted(async {
            options.check().map_err(Failure::usage)?;
            let network = Network::up(&program, &folder.dir, &options).await.map_err(failed)?;
            output.print(network.description(), summary(network.description(), &folder.dir))
        }),
        Command::Down(folder) => {
            folder.open()?.down().map_err(failed)?;
            output
                .print(&serde_json::json!({ "stopped": true }), "The network is stopped, and its data kept.")
        }
        Command::Faucet { folder, chain, account, asset, amount } => {
            let tx = shell::block_on(faucet::pay(
                folder.open()?.description(),
                &chain,
                &account,
                &asset,
                &amount,
            ))?;
            output.print(&serde_json::json!({ "tx": tx }), format_args!("paid in transaction {tx}"))
        }
        Command::Sim { scenario, seed, runs, nodes, unsafe_links } => {
            let setup = causal::Setup { nodes: nodes.map(|nodes| nodes as usize), safe_links: !unsafe_links };
            let report = match (scenario == "causal", setup == causal::Setup::default()) {
                (true, _) => causal::run(setup, seed, runs),
                (false, true) => ducat_sim::run(&scenario, seed, runs).map_err(Failure::usage)?,
                (false, false) => {
                    return Err(Failure::usage("--nodes and --unsafe-links are for --scenario causal"));
                }
            };
            output.verdict(report.passed(), &report, &report)
        }
        Command::Bench(command) => bench::run(command, &program, output),
        Command::Emulator(args) => {
            shell::block_on(async { ducat_emulator::serve(args.into()).await.map_err(Failure::failed) })
        }
        Command::RenewVotingKeys(Folder { dir }) => {
            shell::block_on(async { ducat_algod::keep_keys_fresh(&dir).await.map_err(Failure::failed) })
        }
        Command::Replica { args, logging } => {
            logging.start();
            ducat_replica::run(&args, ducat_chains::verifiers()).map_err(Failure::failed)
        }
    }
}

/// An interruption drops the command, and with it whatever network it has not handed over.
fn until_interrupted(command: impl Future<Output = Outcome>) -> Outcome {
    shell::block_on(async {
        tokio::select! {
            () = shell::interruption()? => Err(Failure::failed("interrupted; the network was stopped")),
            outcome = command => outcome,
        }
    })
}

fn chains(network: &Description) -> String {
    let rows = network.chains.iter().map(|chain| {
        let weights = network
            .relayers
            .iter()
            .filter(|relayer| relayer.chain == chain.id)
            .map(|relayer| relayer.weight.to_string());
        let runs = Kind::from_str(&chain.kind, true).map_or("", Kind::describe);
        [chain.id.clone(), runs.into(), weights.collect::<Vec<_>>().join(",")]
    });
    table(["chain", "runs on", "relayers' weights"], rows)
}

fn summary(network: &Description, dir: &Path) -> String {
    let file = dir.join("testnet.json");
    format!(
        "{}\nThe API and the explorer are at {}. Accounts and keys are in {}.",
        chains(network),
        network.rpc,
        file.display()
    )
}

async fn run_demo(program: &Path, options: Options, output: Output) -> Outcome {
    options.check().map_err(Failure::usage)?;
    let show = |line: String| if output.json { eprintln!("{line}") } else { drop(output.print(&(), line)) };
    let started = Instant::now();
    let network = Ephemeral::up(program, &options).await.map_err(failed)?;
    show(format!(
        "{}\nReady after {:.1} s. Each stage is timed from submission:",
        chains(network.description()),
        started.elapsed().as_secs_f32()
    ));
    let report = demo::run(network.description(), show).await.map_err(failed)?;
    output.verdict(report.balanced, &report, format_args!("\n{}", ducat::describe_audit(&report.audit)))
}
