//! A real relayer on loopback, with its API, its peer port and its overlay port.

use std::fs;
use std::io::{BufRead, BufReader, Read, Write};
use std::net::{SocketAddr, TcpListener, TcpStream};
use std::path::Path;
use std::process::Child;
use std::time::{Duration, Instant};

use ducat_net::{Event, Mesh, MeshConfig, PeerKey, SendError};
use ed25519_dalek::SigningKey;
use serde_json::{Value, json};

use crate::{Folder, MEMORY_KIB};

const PATIENCE: Duration = Duration::from_secs(120);
/// More than the node could hold.
const FLOOD: usize = MEMORY_KIB as usize * 1200;
const INFO: &str = r#"{"jsonrpc": "2.0", "id": 1, "method": "bridge_status"}"#;

fn key(seed: u8) -> SigningKey {
    SigningKey::from_bytes(&[seed; 32])
}

fn until<T>(what: &str, mut look: impl FnMut() -> Option<T>) -> T {
    let start = Instant::now();
    loop {
        match look() {
            Some(found) => return found,
            None => assert!(start.elapsed() < PATIENCE, "gave up waiting until {what}"),
        }
        std::thread::sleep(Duration::from_millis(10));
    }
}

struct Node {
    process: Child,
    folder: Folder,
    /// Its chain's node, which never answers.
    _chain: TcpListener,
}

impl Node {
    /// `rpc` has more keys for that section.
    fn start(rpc: &str) -> Self {
        let (folder, chain) = (Folder::new(), TcpListener::bind("127.0.0.1:0").unwrap());
        let samples = Path::new(env!("CARGO_MANIFEST_DIR")).join("../testnet/formats/samples");
        let root = fs::read(samples.join("operator_file/trust-root-1.json")).unwrap();
        let id = serde_json::from_slice::<Value>(&root).unwrap()["chains"][0]["contract"]["id"].take();
        let (url, listen) = (chain.local_addr().unwrap(), "listen = '127.0.0.1:0'");
        let config = format!(
            "version = 1\nnetwork = 'sample'\ndata_dir = 'data'\nkey = 'node.key'\n\
             [relay]\nchain = 'east'\n{listen}\n[rpc]\n{listen}\n{rpc}\n[overlay]\n{listen}\ntrust_root = 'root'\n\
             [[chains]]\nname = 'east'\nkind = 'pbft'\nnodes = [{{ url = 'http://{url}' }}]\nsettings.id = {id}\n"
        );
        folder.with("root", root).with("node.toml", config).with("log", "");
        ducat_node::keys::write(&folder.0.path().join("node.key"), &key(1)).unwrap();
        // Each thread's stack counts against the cap, and there is one for each core.
        let process = folder.capped("run --config node.toml 2> log").env("TOKIO_WORKER_THREADS", "2").spawn();
        Self { process: process.unwrap(), folder, _chain: chain }
    }

    fn log(&self) -> String {
        fs::read_to_string(self.folder.0.path().join("log")).unwrap()
    }

    /// The port that the log names after these words.
    fn port(&mut self, words: &str) -> SocketAddr {
        until(words, || {
            assert!(self.process.try_wait().unwrap().is_none(), "the node has ended");
            let log = self.log();
            log.split_once(words)?.1.split_once('\n')?.0.trim().parse().ok()
        })
    }

    fn dial(&mut self, words: &str) -> TcpStream {
        let socket = TcpStream::connect(self.port(words)).unwrap();
        socket.set_read_timeout(Some(PATIENCE)).and(socket.set_write_timeout(Some(PATIENCE))).unwrap();
        socket.set_nodelay(true).unwrap();
        socket
    }

    fn api(&mut self) -> TcpStream {
        self.dial("serving the API on http://")
    }

    fn post(&mut self, body: &str) -> String {
        let request = format!("{POST}content-length: {}\r\n\r\n{body}", body.len());
        exchange(self.api(), request.as_bytes())
    }

    fn websocket(&mut self) -> WebSocket {
        let mut socket = BufReader::new(self.api());
        let request = "GET / HTTP/1.1\r\nhost: localhost\r\nconnection: upgrade\r\nupgrade: websocket\r\n\
            sec-websocket-version: 13\r\nsec-websocket-key: AAAAAAAAAAAAAAAAAAAAAA==\r\n\r\n";
        socket.get_mut().write_all(request.as_bytes()).unwrap();
        let head =
            Vec::from_iter((&mut socket).lines().map(Result::unwrap).take_while(|line| !line.is_empty()));
        assert!(head[0].contains("101"), "{head:?}");
        WebSocket(socket)
    }

    fn counts(&mut self, series: &str) -> u64 {
        let page =
            exchange(self.api(), b"GET /metrics HTTP/1.1\r\nhost: localhost\r\nconnection: close\r\n\r\n");
        let line = page.lines().find(|line| line.starts_with(series));
        line.map_or(0, |line| line.rsplit_once(' ').unwrap().1.parse().unwrap())
    }

    fn still_serves(mut self) {
        until("it serves", || self.post(INFO).contains("\"result\"").then_some(()));
        assert!(!self.log().contains("panicked"));
    }
}

impl Drop for Node {
    fn drop(&mut self) {
        let _it_may_have_ended = self.process.kill().and_then(|()| self.process.wait());
        println!("{}", self.log());
    }
}

const POST: &str =
    "POST / HTTP/1.1\r\nhost: localhost\r\ncontent-type: application/json\r\nconnection: close\r\n";

/// All that the node says until it hangs up, which it may do before it has read everything.
fn exchange(mut socket: TcpStream, request: &[u8]) -> String {
    let (_, mut said) = (socket.write_all(request), Vec::new());
    if let Err(error) = socket.read_to_end(&mut said) {
        assert_eq!(error.kind(), std::io::ErrorKind::ConnectionReset);
    }
    String::from_utf8_lossy(&said).into()
}

/// Sends `head` and then `filler` without end. The node must hang up before the sockets' buffers are much exceeded.
fn flood(mut socket: TcpStream, head: &[u8], filler: &[u8]) -> String {
    let filler = filler.repeat((1 << 20) / filler.len());
    socket.write_all(head).unwrap();
    assert!((0..64).any(|_| socket.write_all(&filler).is_err()), "it read 64 MiB");
    exchange(socket, &[])
}

#[track_caller]
fn says(said: String, words: &str) {
    assert!(said.contains(words) && said.len() < 1400, "{said:.1400}");
}

struct WebSocket(BufReader<TcpStream>);

impl WebSocket {
    /// Sends one message, which is `text` so many times, and returns the reply.
    fn ask(&mut self, text: &str, times: usize) -> String {
        let head = match (text.len() * times) as u64 {
            length @ ..126 => vec![0x81, 0x80 | length as u8],
            length @ ..65_536 => [&[0x81, 0xfe], &length.to_be_bytes()[6..]].concat(),
            length => [&[0x81, 0xff], &length.to_be_bytes()[..]].concat(),
        };
        self.0.get_mut().write_all(&[head, vec![0; 4]].concat()).unwrap();
        (0..times).for_each(|_| self.0.get_mut().write_all(text.as_bytes()).unwrap());
        loop {
            let head = self.take(2);
            let length = match head[1] {
                126 => self.take(2).iter().fold(0, |high, low| high << 8 | usize::from(*low)),
                length => length.into(),
            };
            let body = self.take(length);
            // The others are pings.
            if head[0] == 0x81 {
                return String::from_utf8(body).unwrap();
            }
        }
    }

    fn take(&mut self, length: usize) -> Vec<u8> {
        let mut bytes = vec![0; length];
        self.0.read_exact(&mut bytes).unwrap();
        bytes
    }
}

#[test]
fn the_api_refuses_what_is_too_long_or_too_deep() {
    let mut node = Node::start("");
    says(flood(node.api(), format!("{POST}content-length: {FLOOD}\r\n\r\n").as_bytes(), b" "), "-32007");
    let chunked = format!("{POST}transfer-encoding: chunked\r\n\r\n1\r\n{{\r\n");
    says(flood(node.api(), chunked.as_bytes(), format!("1000\r\n{:4096}\r\n", "").as_bytes()), "-32007");
    says(exchange(node.api(), format!("{chunked}junk\r\n").as_bytes()), "-32700");
    let whole = format!("{chunked}{:x}\r\n{}\r\n0\r\n\r\n", INFO.len() - 1, &INFO[1..]);
    assert!(exchange(node.api(), whole.as_bytes()).contains("\"result\""));
    says(flood(node.api(), format!("{POST}long: ").as_bytes(), b"a"), "431");
    says(flood(node.api(), b"\x16\x03", b"\xff"), "400");

    // A frame as long as all its memory is skipped, and a longer one ends the connection.
    let endless = [&[0x81, 0xff][..], &(FLOOD as u64).to_be_bytes(), &[0; 4]].concat();
    flood(node.websocket().0.into_inner(), &endless, b" ");
    let mut socket = node.websocket();
    says(socket.ask(&" ".repeat(1 << 10), MEMORY_KIB as usize), "-32007");
    let deep = "[".repeat(100_000) + &"]".repeat(100_000);
    let call = |method: &str, params: &str| {
        format!(r#"{{"jsonrpc": "2.0", "id": 1, "method": "bridge_{method}", "params": {params}}}"#)
    };
    let long = json!("a".repeat(200_000));
    for (request, refusal) in [
        (deep.clone(), "-32600"),
        ("[".repeat(200_000), "-32700"),
        (call("getTransfer", &format!(r#"{{"id": {deep}}}"#)), "expected a string"),
        (call("prepareCall", &format!(r#"{{"call": {{"id": {deep}}}}}"#)), "recursion limit"),
        (call("getTransfer", &format!(r#"{{"id": {long}}}"#)), "knows no transfer"),
        (call("getTransfer", &format!(r#"{{{long}: 1}}"#)), "unknown field"),
        (call("listTransfers", &format!(r#"{{"limit": {long}}}"#)), "invalid type"),
        (format!("[{}{INFO}]", format!("{INFO},").repeat(100)), "-32010"),
        (format!("[{}0]", "0,".repeat(100_000)), "-32010"),
    ] {
        says(node.post(&request), refusal);
        says(socket.ask(&request, 1), refusal);
    }
    says(
        socket.ask(&call("unsubscribeTransfers", &format!(r#"{{"subscription": {deep}}}"#)), 1),
        "recursion limit",
    );
    assert!(socket.ask(INFO, 1).contains("\"result\""));
    node.still_serves();
}

#[test]
fn the_api_refuses_too_many_calls_and_connections() {
    // The other limits are the defaults. A slow machine would never outrun the default rate.
    let mut node = Node::start("trusted = []\ncalls_per_second = 1");
    let mut sockets = Vec::from_iter((0..64).map(|_| node.websocket()));
    assert_eq!(node.post(INFO), "", "the 65th connection is closed unread");

    let replies = (0..1000).map(|turn| sockets[turn % 64].ask(INFO, 1)).enumerate();
    let (served, refusal) = { replies }.find(|(_, reply)| !reply.contains("\"result\"")).unwrap();
    assert!(served >= 500, "{served}");
    says(refusal, "too many calls from this address; try again in");
    drop(sockets);
    node.still_serves();
}

#[test]
fn the_peer_port_refuses_junk_and_still_admits_a_visitor() {
    const PEERS: &str = "listening for peers on ";
    let mut node = Node::start("");
    // Plain text, the longest record, and a ClientHello of 16 MiB.
    let record = [&b"\x16\x03\x03\x40\0"[..], &[1; 0x4000]].concat();
    for (head, filler) in [
        (&b"ducatnet"[..], &b"\xff"[..]),
        (b"\x16\x03\x03", b"\xff"),
        (b"\x16\x03\x03\0\x04\x01\xff\xff\xff", &record),
    ] {
        flood(node.dial(PEERS), head, filler);
    }
    until("each is counted", || (node.counts(HANDSHAKES) == 3).then_some(()));
    let _idle = Vec::from_iter((0..200).map(|_| node.dial(PEERS)));
    until("the oldest are closed", || (node.counts(HANDSHAKES) >= 3 + 200 - 128).then_some(()));

    let (runtime, relayer) = (tokio::runtime::Runtime::new().unwrap(), PeerKey::from(&key(1)));
    let (_inside, address) = (runtime.enter(), node.port(PEERS).to_string());
    let visit = |network: &str, seed| {
        let mesh =
            runtime.block_on(Mesh::bind(([127, 0, 0, 1], 0).into(), MeshConfig::new(network, key(seed))));
        let (inbox, mesh) = mesh.map(|mesh| (mesh.open(0).unwrap(), mesh)).unwrap();
        mesh.add_peer(relayer, Some(address.clone()));
        (mesh, inbox)
    };
    let (lost, _) = visit(&"n".repeat(255), 2);
    let is_told = |error: &String| error.contains("the peer is on network \"sample\"");
    until("another network is told", || lost.peers().pop()?.last_error.filter(is_told));
    drop(lost);

    let (stranger, _inbox) = visit("sample", 3);
    let send = |length| stranger.send(&relayer, 0, vec![0xff; length].into());
    until("it is told the limit", || {
        matches!(send((256 << 10) + 1), Err(SendError::TooLarge { .. })).then_some(())
    });
    until("it is thrown out", || {
        let _it_may_be_out_already = (0..33).try_for_each(|_| send(256 << 10));
        (node.counts(VIOLATIONS) > 0).then_some(())
    });
    let (_visitor, mut inbox) = visit("sample", 4);
    until("the next is admitted", || inbox.try_recv().filter(|event| *event == Event::Up(relayer)));
    node.still_serves();
}

const HANDSHAKES: &str = r#"ducat_mesh_faults_total{kind="handshake"}"#;
const VIOLATIONS: &str = r#"ducat_mesh_faults_total{kind="violation"}"#;

#[test]
fn the_overlay_refuses_a_greeting_or_a_packet_that_is_too_long() {
    const OVERLAY: &str = "in the overlay on ";
    let mut node = Node::start("");
    flood(node.dial(OVERLAY), b"\x02\xff\xff\xff\xff", b"\0");
    flood(node.dial(OVERLAY), b"GET / HTTP/1.1", b"a");

    // Its own greeting, with another nonce, and then items of 4 GiB.
    let (mut socket, mut head) = (node.dial(OVERLAY), [0; 5]);
    socket.read_exact(&mut head).unwrap();
    let mut hello = vec![0; head[4].into()];
    socket.read_exact(&mut hello).unwrap();
    *hello.iter_mut().nth_back(1).unwrap() ^= 1;
    flood(socket, &[&head[..], &hello, b"\x01\xff\xff\xff\xff"].concat(), b"\0");
    assert_eq!(node.counts("ducat_overlay_refused_total"), 1);
    node.still_serves();
}
