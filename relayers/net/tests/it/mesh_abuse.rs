//! Peers that break the rules. The scripted ones use plain TCP, above which the code is the same.

use std::time::Duration;

use bytes::Bytes;
use ducat_net::{Event, Mesh, MeshConfig, SendError};
use tokio::{
    io::{AsyncReadExt, AsyncWriteExt},
    net::{TcpListener, TcpStream},
};

use crate::support::*;

/// A hello and an accepting verdict.
fn greeting(id: u8, version: u16) -> Vec<u8> {
    let limits = [0, 1, 0, 0, 0, 0, 0x27, 0x10];
    [&b"ducatnet"[..], &version.to_be_bytes(), &key(id).0, &[7; 8], &limits, b"\x04test", &[2]].concat()
}

async fn scripted(mesh: &Mesh, id: u8) -> TcpStream {
    mesh.add_peer(key(id), None);
    let mut socket = TcpStream::connect(mesh.local_addr()).await.unwrap();
    socket.write_all(&greeting(id, 1)).await.unwrap();
    socket
}

#[tokio::test]
async fn garbage_and_idle_sockets_do_not_keep_a_peer_out() {
    let (a, b) = (bind(config(1)).await, bind(config(2)).await);
    let mut garbage = TcpStream::connect(b.local_addr()).await.unwrap();
    garbage.write_all(&greeting(1, 1)).await.unwrap();
    let _ = garbage.read_to_end(&mut Vec::new()).await;
    until("plain text is refused", || b.stats().handshakes_failed == 1).await;
    let mut idle = Vec::new();
    for _ in 0..150 {
        idle.push(TcpStream::connect(b.local_addr()).await.unwrap());
    }
    connect(&a, &b);
    until("the peer connects", || b.is_up(&a.key())).await;
    assert!(b.stats().handshakes_failed > 150 - 128);
}

#[tokio::test]
async fn an_oversized_frame_ends_the_connection() {
    let mesh = Mesh::bind_insecure_loopback(MeshConfig { max_frame: 4, ..config(1) }).await.unwrap();
    let mut inbox = mesh.open(3).unwrap();
    let mut socket = scripted(&mesh, 2).await;
    socket.write_all(b"\0\0\0\x04\0\x03fits\xff\xff\xff\xff\0\x03").await.unwrap();
    assert_eq!(next(&mut inbox).await, Event::Up(key(2)));
    assert_eq!(next(&mut inbox).await, Event::Frame { from: key(2), bytes: "fits".into() });
    assert_eq!(next(&mut inbox).await, Event::Down(key(2)));
    assert!(mesh.peers()[0].last_error.as_ref().unwrap().contains("4294967295 bytes"));
}

#[tokio::test]
async fn a_newer_version_is_refused_by_name() {
    let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
    let mesh = Mesh::bind_insecure_loopback(config(1)).await.unwrap();
    mesh.add_peer(key(2), Some(listener.local_addr().unwrap().to_string()));
    let (mut socket, _) = listener.accept().await.unwrap();
    socket.write_all(&greeting(2, 2)).await.unwrap();
    until("it is refused", || mesh.peers()[0].last_error.as_ref().is_some_and(|e| e.contains("version 2")))
        .await;
}

#[tokio::test]
async fn a_mute_peer_is_noticed() {
    let config = MeshConfig { timeout: Duration::from_secs(1), ..config(1) };
    let mesh = Mesh::bind_insecure_loopback(config).await.unwrap();
    let mut inbox = mesh.open(0).unwrap();
    let _socket = scripted(&mesh, 2).await;
    assert_eq!(next(&mut inbox).await, Event::Up(key(2)));
    assert_eq!(next(&mut inbox).await, Event::Down(key(2)));
    assert_eq!(mesh.peers()[0].last_error.as_deref(), Some("the peer went silent"));
}

#[tokio::test]
async fn a_peer_that_never_reads_costs_one_queue_and_is_dropped_while_an_idle_one_stays() {
    const FRAME: usize = 64 << 10;
    let config_a = MeshConfig { send_queue: 4 * FRAME, timeout: Duration::from_secs(5), ..config(1) };
    let (a, deaf, good) = (bind(config_a).await, bind(config(2)).await, bind(config(3)).await);
    let (_unread, mut at_good) = (deaf.open(0).unwrap(), good.open(0).unwrap());
    connect(&a, &deaf);
    connect(&a, &good);
    until("both are up", || a.is_up(&deaf.key()) && a.is_up(&good.key())).await;
    let frame = Bytes::from(vec![1; FRAME]);
    until("the deaf peer is dropped", || {
        while a.send(&deaf.key(), 0, frame.clone()).is_ok() {}
        assert!(a.peers().iter().all(|peer| peer.queued_bytes < 5 * FRAME));
        assert_ne!(a.send(&deaf.key(), 0, frame.clone()), Ok(()));
        a.stats().timeouts == 1
    })
    .await;
    assert!(deaf.stats().bytes_received < 2 << 20);
    assert_eq!(a.send(&good.key(), 0, "still here".into()), Ok::<_, SendError>(()));
    assert_eq!(next(&mut at_good).await, Event::Up(a.key()));
    assert_eq!(next(&mut at_good).await, Event::Frame { from: a.key(), bytes: "still here".into() });
}

#[tokio::test]
async fn a_flood_is_held_at_the_socket_and_others_are_served_in_turn() {
    let mesh = Mesh::bind_insecure_loopback(MeshConfig { receive_queue: 9600, ..config(1) }).await.unwrap();
    let mut inbox = mesh.open(0).unwrap();
    let mut flooder = scripted(&mesh, 2).await;
    flooder.write_all(&[0; 6 * 5000]).await.unwrap();
    until("the queue is full of empty frames", || mesh.stats().frames_received == 101).await;
    let mut quiet = scripted(&mesh, 3).await;
    quiet.write_all(b"\0\0\0\x02\0\0hi").await.unwrap();
    until("the other frame is in", || mesh.stats().frames_received == 102).await;
    let first: Vec<_> = (0..4).filter_map(|_| inbox.try_recv()).collect();
    assert!(first.contains(&Event::Frame { from: key(3), bytes: "hi".into() }), "{first:?}");
    for _ in 0..4999 {
        assert_eq!(next(&mut inbox).await, Event::Frame { from: key(2), bytes: Bytes::new() });
    }
}
