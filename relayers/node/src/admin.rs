//! Administration, over a Unix socket that only the node's own user can reach.
//!
//! A connection carries one [`Request`] and its answer, each a line of JSON. [`call`] is the client.

use std::fs::{self, File, Permissions};
use std::io;
use std::os::fd::AsRawFd;
use std::os::unix::fs::{DirBuilderExt, PermissionsExt};
use std::path::{Path, PathBuf};
use std::sync::{Arc, OnceLock};
use std::time::Duration;

use ducat_api::Status;
use ducat_contracts::Account;
use ducat_files::FileError;
use serde::{Deserialize, Serialize};
use tokio::io::{AsyncBufReadExt, AsyncReadExt, AsyncWriteExt, BufReader};
use tokio::net::{UnixListener, UnixStream};
use tokio::task::JoinSet;
use tokio::time::timeout;
use tracing::level_filters::LevelFilter;

use crate::bridge::Bridge;
use crate::identity::Identity;
use crate::peers::Peers;

const VERSION: u32 = 1;
const LONGEST_LINE: u64 = 4 << 20;
const PATIENCE: Duration = Duration::from_secs(30);
const MOST_CONNECTIONS: usize = 16;
/// What fits a socket's address on every system.
const LONGEST_PATH: usize = 100;

/// What an operator can ask.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Request {
    Status,
    LogLevel(String),
    AddPeer(Box<Identity>),
    Stop,
}

/// The answer to every request: how the node stands after it.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct State {
    pub release: String,
    pub pid: u32,
    pub key: Account,
    pub uptime_seconds: u64,
    pub log_level: String,
    /// Whether it has read every chain up to its tip.
    pub ready: bool,
    pub peers: Vec<Peer>,
    pub status: Status,
}

/// A node that this one admits.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Peer {
    pub key: Account,
    pub address: Option<String>,
    pub connected: bool,
    pub error: Option<String>,
}

#[derive(Serialize, Deserialize)]
struct Line<T> {
    version: u32,
    body: T,
}

/// Why a request was not done.
#[derive(Debug, thiserror::Error)]
pub enum AdminError {
    #[error("no node is running on {}", .0.display())]
    NotRunning(PathBuf),
    #[error("{}: only the user who runs the node may administer it", .0.display())]
    Denied(PathBuf),
    #[error("{0}")]
    Failed(String),
}

type LogSwitch = Box<dyn Fn(LevelFilter) + Send + Sync>;
static LOG_SWITCH: OnceLock<LogSwitch> = OnceLock::new();

/// Says how to change the level of the process's logger, which is the program's and not the node's.
pub fn on_log_level(switch: impl Fn(LevelFilter) + Send + Sync + 'static) {
    let _the_first_logger_stays = LOG_SWITCH.set(Box::new(switch));
}

/// Where the node with this data folder listens.
fn socket_path(data_dir: &Path) -> PathBuf {
    data_dir.join("admin/socket")
}

/// A path that fits a socket's address. A long one goes through its open folder, which Linux allows.
fn shorten(path: &Path) -> io::Result<(PathBuf, Option<File>)> {
    match path.parent().filter(|_| path.as_os_str().len() > LONGEST_PATH && cfg!(target_os = "linux")) {
        None => Ok((path.into(), None)),
        Some(folder) => {
            let folder = File::open(folder)?;
            Ok((format!("/proc/self/fd/{}/socket", folder.as_raw_fd()).into(), Some(folder)))
        }
    }
}

/// The listener. Dropping it removes its file.
pub(crate) struct Socket {
    listener: UnixListener,
    path: PathBuf,
}

impl Socket {
    /// The caller holds the store's lock, so a socket that is there already is a dead node's.
    pub fn bind(data_dir: &Path) -> Result<Self, FileError> {
        let (path, folder) = (socket_path(data_dir), data_dir.join("admin"));
        let bind = || {
            // The folder keeps others out during the moment before the socket has its own mode.
            fs::DirBuilder::new().recursive(true).mode(0o700).create(&folder)?;
            fs::set_permissions(&folder, Permissions::from_mode(0o700))?;
            let _usually_absent = fs::remove_file(&path);
            let (short, _folder) = shorten(&path)?;
            let listener = UnixListener::bind(short)?;
            fs::set_permissions(&path, Permissions::from_mode(0o600)).map(|()| listener)
        };
        Ok(Self { listener: bind().map_err(|error| FileError::new(&path, error))?, path })
    }
}

impl Drop for Socket {
    fn drop(&mut self) {
        let _the_next_start_removes_it = fs::remove_file(&self.path);
    }
}

async fn send(stream: &mut UnixStream, body: impl Serialize) -> Result<(), String> {
    let line = serde_json::to_string(&Line { version: VERSION, body }).map_err(|error| error.to_string())?;
    stream.write_all((line + "\n").as_bytes()).await.map_err(|error| error.to_string())
}

async fn receive<T: serde::de::DeserializeOwned>(stream: &mut UnixStream) -> Result<T, String> {
    let (mut reader, mut line) = (BufReader::new(stream.take(LONGEST_LINE)), String::new());
    let read =
        timeout(PATIENCE, reader.read_line(&mut line)).await.map_err(|_| "the other end says nothing")?;
    read.map_err(|error| error.to_string())?;
    ducat_files::versioned_json::<Line<T>>(&line, VERSION, "a line of administration").map(|line| line.body)
}

/// Asks the node that runs on `data_dir`.
pub async fn call(data_dir: &Path, request: &Request) -> Result<State, AdminError> {
    let path = socket_path(data_dir);
    let connect = async {
        let (short, _folder) = shorten(&path)?;
        UnixStream::connect(short).await
    };
    let mut stream = connect.await.map_err(|error: io::Error| match error.kind() {
        io::ErrorKind::NotFound | io::ErrorKind::ConnectionRefused => AdminError::NotRunning(data_dir.into()),
        io::ErrorKind::PermissionDenied => AdminError::Denied(path.clone()),
        _ => AdminError::Failed(format!("{}: {error}", path.display())),
    })?;
    send(&mut stream, request).await.map_err(AdminError::Failed)?;
    receive::<Result<State, String>>(&mut stream).await.and_then(|answer| answer).map_err(AdminError::Failed)
}

/// Answers requests, and returns when one says to stop.
pub(crate) async fn serve(socket: Socket, bridge: Arc<Bridge>, peers: Arc<Peers>) {
    let mut connections = JoinSet::new();
    loop {
        tokio::select! {
            accepted = socket.listener.accept(), if connections.len() < MOST_CONNECTIONS => match accepted {
                Ok((stream, _)) => drop(connections.spawn(answer(stream, bridge.clone(), peers.clone()))),
                Err(_) => tokio::time::sleep(Duration::from_millis(100)).await,
            },
            Some(stop) = connections.join_next() => if matches!(stop, Ok(true)) {
                return tracing::info!("stopping, as the operator asked");
            },
        }
    }
}

/// Returns whether the node is to stop.
async fn answer(mut stream: UnixStream, bridge: Arc<Bridge>, peers: Arc<Peers>) -> bool {
    let request = receive(&mut stream).await;
    let stop = matches!(request, Ok(Request::Stop));
    let answer = request.and_then(|request| obey(request, &peers)).map(|()| state(&bridge, &peers));
    let _the_client_may_have_left = timeout(PATIENCE, send(&mut stream, answer)).await;
    stop
}

fn obey(request: Request, peers: &Peers) -> Result<(), String> {
    match request {
        Request::Status | Request::Stop => {}
        Request::LogLevel(level) => {
            let level = level.parse::<LevelFilter>().map_err(|error| error.to_string())?;
            LOG_SWITCH.get().ok_or("this program's log level is fixed")?(level);
        }
        Request::AddPeer(peer) => {
            peer.check()?;
            tracing::info!(name = peer.name, address = peer.address, "the operator added a peer");
            peers.add((*peer).into());
        }
    }
    Ok(())
}

fn state(bridge: &Bridge, peers: &Peers) -> State {
    let known = peers.mesh.peers().into_iter().map(|peer| Peer {
        key: Account(peer.key.0),
        address: peer.address,
        connected: peer.up,
        error: peer.last_error,
    });
    State {
        release: env!("CARGO_PKG_VERSION").into(),
        pid: std::process::id(),
        key: peers.me,
        uptime_seconds: bridge.started.elapsed().as_secs(),
        log_level: LevelFilter::current().to_string().to_lowercase(),
        ready: bridge.chains.iter().all(|chain| chain.view.borrow().is_current()),
        peers: known.collect(),
        status: crate::status::status(bridge),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[tokio::test]
    async fn the_socket_is_private_at_any_depth_and_leaves_no_file() {
        let folder = tempfile::tempdir().unwrap();
        let data_dir = folder.path().join("d".repeat(if cfg!(target_os = "linux") { 150 } else { 1 }));
        let socket = Socket::bind(&data_dir).unwrap();
        let mode = |path: &Path| fs::metadata(path).unwrap().permissions().mode() & 0o777;
        assert_eq!((mode(&socket.path), mode(socket.path.parent().unwrap())), (0o600, 0o700));

        let newer = async {
            let (mut stream, _) = socket.listener.accept().await.unwrap();
            assert!(matches!(receive(&mut stream).await, Ok(Request::Status)));
            stream.write_all(b"{\"version\":2}\n").await.unwrap();
        };
        let (answer, ()) = tokio::join!(call(&data_dir, &Request::Status), newer);
        assert!(answer.unwrap_err().to_string().contains("version 2"));
        drop(socket);
        assert!(!socket_path(&data_dir).exists());
        assert!(matches!(call(&data_dir, &Request::Status).await, Err(AdminError::NotRunning(_))));
    }
}
