//! The public port: takes connections, and sends each request to JSON-RPC or to a page.

use std::io;
use std::net::IpAddr;
use std::sync::Arc;
use std::time::Duration;

use futures_util::{FutureExt, TryFutureExt};
use http_body_util::{BodyExt, Full, LengthLimitError, Limited};
use hyper::body::{Body, Bytes, Incoming};
use hyper::{Method, StatusCode, header};
use jsonrpsee::core::middleware::RpcServiceBuilder;
use jsonrpsee::server::{
    BatchRequestConfig, HttpRequest, HttpResponse, Methods, PingConfig, Server, ServerConfig, http,
    stop_channel, ws,
};
use tokio::net::TcpListener;
use tokio::runtime::Runtime;
use tokio::sync::Semaphore;
use tower::Service;

use super::cors::Cors;
use super::gate::Gate;
use super::limits::{Caller, Limits};
use super::socket::Socket;
use super::{Api, pages};
use crate::bridge::Bridge;
use crate::config::RpcConfig;

const SUBSCRIPTIONS_PER_CONNECTION: u32 = 16;
/// How many messages wait for one WebSocket's reader.
const QUEUED_MESSAGES: u32 = 64;

/// Serves until dropped, which closes every connection.
pub async fn serve(bridge: Arc<Bridge>, listener: TcpListener, config: RpcConfig) -> io::Result<()> {
    let cores = std::thread::available_parallelism().map_or(1, usize::from);
    let mut builder = tokio::runtime::Builder::new_multi_thread();
    let runtime = builder.worker_threads((cores / 2).max(1)).thread_name("api").enable_all().build()?;
    let api = runtime.handle().clone();
    let _threads = Threads(Some(runtime));
    let (methods, listener) = (super::methods(Api::new(bridge.clone())).into(), listener.into_std()?);
    api.spawn(accept(bridge, methods, listener, config)).await?
}

/// A runtime that can be dropped from within another.
struct Threads(Option<Runtime>);

impl Drop for Threads {
    fn drop(&mut self) {
        // Its tasks hold the store, which must be closed before the process ends. A runtime can only
        // be waited for from outside another.
        if let Some(runtime) = self.0.take() {
            let _ = std::thread::spawn(move || runtime.shutdown_timeout(Duration::from_secs(2))).join();
        }
    }
}

async fn accept(
    bridge: Arc<Bridge>,
    methods: Methods,
    listener: std::net::TcpListener,
    config: RpcConfig,
) -> io::Result<()> {
    let listener = TcpListener::from_std(listener)?;
    let sizes = ServerConfig::builder()
        .max_request_body_size(config.max_request_bytes)
        .max_response_body_size(config.max_response_bytes)
        .max_connections(config.max_connections)
        .max_subscriptions_per_connection(SUBSCRIPTIONS_PER_CONNECTION)
        .set_batch_request_config(BatchRequestConfig::Limit(config.max_batch))
        .set_message_buffer_capacity(QUEUED_MESSAGES)
        .enable_ws_ping(PingConfig::new().max_failures(2));
    let builder = Server::builder()
        .set_config(sizes.build())
        .set_rpc_middleware(RpcServiceBuilder::new().layer_fn(Gate))
        .to_service_builder();
    let (stop, _running) = stop_channel();
    let places = Arc::new(Semaphore::new(config.max_connections as usize));
    let door =
        Arc::new(Door { bridge, limits: Arc::new(Limits::new(&config)), cors: Cors(config.cors_origins) });
    loop {
        let place = places.clone().acquire_owned().await.map_err(io::Error::other)?;
        let Ok((stream, peer)) = listener.accept().await else {
            // Such as for lack of file descriptors, which an immediate retry would not bring back.
            tokio::time::sleep(Duration::from_millis(100)).await;
            continue;
        };
        let Some(seat) = door.limits.connect(peer.ip()) else { continue };
        let (mut rpc, door) = (builder.clone().build(methods.clone(), stop.clone()), door.clone());
        let service = tower::service_fn(move |mut request: HttpRequest<Incoming>| {
            // A browser sends a WebSocket's handshake unasked, so leaving out the CORS headers is not enough.
            if !door.cors.admits(request.headers()) {
                let refusal = pages::text(StatusCode::FORBIDDEN, "this origin is not in `rpc.cors_origins`");
                return std::future::ready(Ok(refusal)).boxed();
            }
            let origin = request.headers().get(header::ORIGIN).cloned();
            let response = match door.answer(peer.ip(), &mut request) {
                Some(response) => std::future::ready(Ok(response)).boxed(),
                None if request.method() == Method::POST => {
                    let mut rpc = rpc.clone();
                    let call = move |read| match read {
                        Ok(request) => rpc.call(request),
                        Err(refusal) => std::future::ready(Ok(refusal)).boxed(),
                    };
                    read_body(request, config.max_request_bytes).then(call).boxed()
                }
                None => rpc.call(request),
            };
            let allow = |mut response: HttpResponse| {
                origin.into_iter().for_each(|origin| Cors::allow(origin, response.headers_mut()));
                response
            };
            response.map_ok(allow).boxed()
        });
        tokio::spawn(jsonrpsee::server::serve(Socket::new(stream, place, seat), service));
    }
}

/// The library takes a chunked body that is too long, or one that breaks off, for a fault of the node.
async fn read_body(
    request: HttpRequest<Incoming>,
    limit: u32,
) -> Result<HttpRequest<Full<Bytes>>, HttpResponse> {
    let (head, body) = request.into_parts();
    if body.size_hint().lower() > limit.into() {
        return Err(http::response::too_large(limit));
    }
    // Frames are copied as they come, since one of a single byte could pin a whole buffer.
    let (mut body, mut bytes) = (Limited::new(body, limit as usize), Vec::new());
    while let Some(frame) = body.frame().await {
        match frame {
            Ok(frame) => bytes.extend_from_slice(frame.data_ref().map_or(&[], |data| data)),
            Err(error) if error.is::<LengthLimitError>() => return Err(http::response::too_large(limit)),
            Err(_) => return Err(http::response::malformed()),
        }
    }
    Ok(HttpRequest::from_parts(head, bytes.into()))
}

struct Door {
    bridge: Arc<Bridge>,
    limits: Arc<Limits>,
    cors: Cors,
}

impl Door {
    /// Answers a request, or labels it with its caller if it is for JSON-RPC.
    fn answer(&self, peer: IpAddr, request: &mut HttpRequest<Incoming>) -> Option<HttpResponse> {
        let (client, on_websocket) =
            (self.limits.client(peer, request.headers()), ws::is_upgrade_request(request));
        let caller = Caller { limits: self.limits.clone(), client, on_websocket };
        match *request.method() {
            Method::OPTIONS => Some(pages::text(StatusCode::OK, "ok")),
            Method::GET | Method::HEAD if !on_websocket => Some(match caller.spend(1) {
                Ok(()) => pages::page(&self.bridge, request.uri().path()),
                Err(_) => pages::text(StatusCode::TOO_MANY_REQUESTS, "too many requests from this address"),
            }),
            _ => {
                request.extensions_mut().insert(caller);
                None
            }
        }
    }
}
