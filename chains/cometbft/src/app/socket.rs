//! ABCI's socket protocol: length-prefixed protobuf requests, answered in order.

use std::os::unix::fs::{FileTypeExt, PermissionsExt};
use std::path::PathBuf;
use std::str::FromStr;
use std::sync::Arc;
use std::{fmt, fs, io};

use prost::Message;
use tendermint_proto::v0_38::abci::{Request, Response, ResponseException, ResponseFlush, request, response};
use tokio::io::{AsyncRead, AsyncReadExt, AsyncWrite, AsyncWriteExt, BufStream};
use tokio::net::{TcpListener, UnixListener, UnixStream};
use tokio::task::JoinSet;

/// CometBFT's largest block, and room for what comes with it.
const MAX_REQUEST: u64 = 110 << 20;
/// A node opens four, and a restarted one may overlap with its predecessor.
const MAX_CONNECTIONS: usize = 16;

/// Where the node finds the application, written as in its `proxy_app` setting.
#[derive(Debug, Clone, PartialEq, Eq)]
pub enum Address {
    Tcp(std::net::SocketAddr),
    Unix(PathBuf),
}

impl FromStr for Address {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        match text.strip_prefix("unix://") {
            Some(path) if !path.is_empty() => Ok(Self::Unix(path.into())),
            _ => match text.strip_prefix("tcp://").unwrap_or(text).parse() {
                Ok(address) => Ok(Self::Tcp(address)),
                Err(_) => Err("write it as tcp://127.0.0.1:26658 or unix:///path/app.sock".into()),
            },
        }
    }
}

impl fmt::Display for Address {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Tcp(address) => write!(f, "tcp://{address}"),
            Self::Unix(path) => write!(f, "unix://{}", path.display()),
        }
    }
}

trait Stream: AsyncRead + AsyncWrite + Send + Unpin {}
impl<S: AsyncRead + AsyncWrite + Send + Unpin> Stream for S {}

/// A bound ABCI socket.
#[derive(Debug)]
pub enum Listener {
    Tcp(TcpListener),
    Unix(UnixListener),
}

impl Listener {
    pub async fn bind(address: &Address) -> io::Result<Self> {
        match address {
            Address::Tcp(address) => TcpListener::bind(address).await.map(Self::Tcp),
            Address::Unix(path) => {
                let is_socket = fs::symlink_metadata(path).is_ok_and(|file| file.file_type().is_socket());
                if is_socket && UnixStream::connect(path).await.is_err() {
                    // Left by a crash.
                    fs::remove_file(path)?;
                }
                let listener = UnixListener::bind(path)?;
                fs::set_permissions(path, fs::Permissions::from_mode(0o600))?;
                Ok(Self::Unix(listener))
            }
        }
    }

    async fn accept(&self) -> io::Result<Box<dyn Stream>> {
        match self {
            Self::Tcp(listener) => {
                let (stream, _) = listener.accept().await?;
                stream.set_nodelay(true)?;
                Ok(Box::new(stream))
            }
            Self::Unix(listener) => Ok(Box::new(listener.accept().await?.0)),
        }
    }

    /// Answers requests by `handle`, which may block. Its error goes to the node as an exception,
    /// which stops the node; the next one to connect starts over from the last commit.
    pub async fn serve<H, E>(self, handle: H) -> std::convert::Infallible
    where
        H: Fn(request::Value) -> Result<response::Value, E> + Send + Sync + 'static,
        E: fmt::Display + Send + 'static,
    {
        let handle = Arc::new(handle);
        let mut connections = JoinSet::new();
        loop {
            tokio::select! {
                Some(ended) = connections.join_next() => {
                    if let Ok(Err(error)) = ended {
                        tracing::warn!("an ABCI connection ended: {error}");
                    }
                }
                accepted = self.accept(), if connections.len() < MAX_CONNECTIONS => match accepted {
                    Ok(stream) => drop(connections.spawn(converse(BufStream::new(stream), handle.clone()))),
                    Err(error) => {
                        tracing::warn!("cannot accept an ABCI connection: {error}");
                        tokio::time::sleep(std::time::Duration::from_millis(100)).await;
                    }
                },
            }
        }
    }
}

async fn converse<H, E>(mut stream: impl Stream, handle: Arc<H>) -> io::Result<()>
where
    H: Fn(request::Value) -> Result<response::Value, E> + Send + Sync + 'static,
    E: fmt::Display + Send + 'static,
{
    while let Some(request) = read(&mut stream).await? {
        let answer = match request.value {
            Some(request::Value::Flush(_)) => Ok(response::Value::Flush(ResponseFlush {})),
            Some(request) => {
                let handle = handle.clone();
                tokio::task::spawn_blocking(move || handle(request)).await?.map_err(|error| error.to_string())
            }
            None => Err("unknown ABCI request: this application serves CometBFT 0.38 and 0.40, with the flood mempool".into()),
        };
        let failure = answer.as_ref().err().cloned();
        let value = answer.unwrap_or_else(|error| response::Value::Exception(ResponseException { error }));
        let flush = matches!(value, response::Value::Flush(_) | response::Value::Exception(_));
        stream.write_all(&Response { value: Some(value) }.encode_length_delimited_to_vec()).await?;
        if flush {
            stream.flush().await?;
        }
        if let Some(error) = failure {
            return Err(io::Error::other(error));
        }
    }
    Ok(())
}

/// Reads one request, or `None` if the node hung up between two.
pub(super) async fn read(stream: &mut (impl AsyncRead + Unpin)) -> io::Result<Option<Request>> {
    let mut length = 0;
    for shift in (0..35).step_by(7) {
        let byte = match stream.read_u8().await {
            Err(error) if shift == 0 && error.kind() == io::ErrorKind::UnexpectedEof => return Ok(None),
            byte => byte?,
        };
        length |= u64::from(byte & 0x7f) << shift;
        if byte & 0x80 == 0 && length <= MAX_REQUEST {
            // The buffer grows with what arrives, not with what is announced.
            let mut frame = Vec::new();
            if stream.take(length).read_to_end(&mut frame).await? as u64 != length {
                return Err(io::ErrorKind::UnexpectedEof.into());
            }
            return Ok(Some(Request::decode(bytes::Bytes::from(frame))?));
        } else if byte & 0x80 == 0 {
            break;
        }
    }
    Err(io::Error::new(io::ErrorKind::InvalidData, format!("a request is over {MAX_REQUEST} bytes")))
}
