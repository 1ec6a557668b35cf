use std::collections::BTreeMap;
use std::path::{Path, PathBuf};
use std::time::Duration;

use ducat_files::FileError;
use ducat_node::Config;
use ducat_node::admin::{AdminError, Request, State, call};
use ducat_node::identity::Identity;
use serde_json::json;
use tokio::time::{sleep, timeout};
use tracing::level_filters::LevelFilter;

use super::options::{ConfigFile, Seconds};
use crate::shell::{self, Failure, Outcome, Output, table};

const POLL: Duration = Duration::from_millis(200);
const STOPPING: Duration = Duration::from_secs(60);

#[derive(clap::Subcommand)]
pub enum Command {
    /// Show the node's peers, lanes and problems
    Status(ConfigFile),
    /// Wait until the node has started and caught up with its chains
    Wait {
        #[command(flatten)]
        config: ConfigFile,
        #[arg(long, value_name = "TIME", default_value = "1h")]
        timeout: Seconds,
    },
    /// Change how much the node logs, until it stops
    LogLevel {
        /// error, warn, info, debug or trace
        level: LevelFilter,
        #[command(flatten)]
        config: ConfigFile,
    },
    /// Admit a node, or change its address, and keep its public file in peers_dir
    AddPeer {
        /// Its public file
        file: PathBuf,
        #[command(flatten)]
        config: ConfigFile,
    },
    /// Stop the node, and wait until it has
    Stop(ConfigFile),
}

async fn ask(config: &Config, request: Request) -> Outcome<State> {
    call(&config.data_dir, &request).await.map_err(Failure::failed)
}

pub async fn run(command: Command, output: Output) -> Outcome {
    match command {
        Command::Status(config) => {
            let state = ask(&config.load()?, Request::Status).await?;
            output.print(&state, describe(&state))
        }
        Command::Wait { config, timeout: limit } => {
            let (config, mut lack) = (config.load()?, String::new());
            let ready = timeout(Duration::from_secs(limit.0), catch_up(&config.data_dir, &mut lack)).await;
            let state = ready.map_err(|_| Failure::failed(format!("not ready after {limit}: {lack}")))??;
            output.print(&state, "The node has caught up.")
        }
        Command::LogLevel { level, config } => {
            let state = ask(&config.load()?, Request::LogLevel(level.to_string())).await?;
            output.print(
                &json!({ "log_level": state.log_level }),
                format_args!("The node logs at level {}.", state.log_level),
            )
        }
        Command::AddPeer { file, config } => {
            let (peer, config) = (Identity::read(&file)?, config.load()?);
            ask(&config, Request::AddPeer(Box::new(peer.clone()))).await?;
            let kept = config.peers_dir.map(|folder| keep(&folder, &peer)).transpose()?;
            let lasting = kept.as_ref().map_or_else(
                || "until it stops, since it has no peers_dir".into(),
                |path| format!("and keeps it in {}", path.display()),
            );
            output.print(
                &json!({ "key": peer.key, "file": kept }),
                format_args!("The node admits {}, {lasting}.", peer.name),
            )
        }
        Command::Stop(config) => {
            let config = config.load()?;
            let pid = ask(&config, Request::Stop).await?.pid;
            let stopped = timeout(STOPPING, async {
                // The store's lock is the last thing that a node lets go of, and the next one needs it.
                let store = config.data_dir.join("store.redb");
                while std::fs::File::open(&store).is_ok_and(|file| file.try_lock_shared().is_err()) {
                    sleep(POLL).await;
                }
            });
            stopped
                .await
                .map_err(|_| Failure::failed(format!("process {pid} was told to stop, and still runs")))?;
            output.print(&json!({ "stopped": true, "pid": pid }), "The node has stopped.")
        }
    }
}

/// Writes a peer's file, in place of any with its key.
fn keep(folder: &Path, peer: &Identity) -> Result<PathBuf, FileError> {
    let entries = std::fs::read_dir(folder).map_err(|error| FileError::new(folder, error))?;
    let mut known = entries.flatten().map(|entry| entry.path());
    let path = known.find(|path| {
        path.extension().is_some_and(|it| it == "json")
            && Identity::read(path).is_ok_and(|old| old.key == peer.key)
    });
    let path = path.unwrap_or_else(|| folder.join(format!("{}.json", hex::encode(&peer.key.0[..8]))));
    ducat_files::replace(&path, &peer.to_text(), 0o666)?;
    Ok(path)
}

/// Shows a bar for each chain, and keeps in `lack` why the node is not ready.
async fn catch_up(data_dir: &Path, lack: &mut String) -> Outcome<State> {
    let (screen, mut bars) = (indicatif::MultiProgress::new(), BTreeMap::new());
    loop {
        match call(data_dir, &Request::Status).await {
            Ok(state) if state.ready => {
                let _nothing_to_clear_in_a_pipe = screen.clear();
                return Ok(state);
            }
            Ok(State { status, .. }) => {
                let mut lacks = status.warnings;
                for chain in status.chains {
                    let bar = bars
                        .entry(chain.id.clone())
                        .or_insert_with(|| screen.add(shell::progress(&chain.id, 0)));
                    bar.set_length(chain.tip);
                    bar.set_position(chain.height);
                    lacks.push(format!("{} is read to {} of {}", chain.id, chain.height, chain.tip));
                }
                *lack = lacks.join("; ");
            }
            Err(error @ AdminError::NotRunning(_)) => *lack = error.to_string(),
            Err(error) => return Err(Failure::failed(error)),
        }
        sleep(POLL).await;
    }
}

fn describe(state: &State) -> String {
    let peers = state.peers.iter().map(|peer| {
        let link =
            if peer.connected { "connected" } else { peer.error.as_deref().unwrap_or("not connected") };
        [hex::encode(&peer.key.0[..4]), peer.address.clone().unwrap_or_else(|| "-".into()), link.into()]
    });
    let peers =
        if state.peers.is_empty() { String::new() } else { table(["peer", "address", "link"], peers) + "\n" };
    format!(
        "ducat {}, process {}, up for {}, logging at {}, {}\n\n{peers}{}",
        state.release,
        state.pid,
        Seconds(state.uptime_seconds),
        state.log_level,
        if state.ready { "ready" } else { "catching up" },
        super::status::overview(&state.status)
    )
}
