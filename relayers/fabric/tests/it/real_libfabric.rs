use std::{
    net::SocketAddr,
    time::{Duration, Instant},
};

use ducat_fabric::{Connection, Error, Fabric, Provider, Source, Window};

const PATIENCE: Duration = Duration::from_secs(60);
const LEN: usize = 1 << 20;

/// On the RDMA device that `DUCAT_VERBS_ADDRESS` names, or else on the `tcp` provider.
fn listen() -> Fabric {
    let (provider, ip) = match std::env::var("DUCAT_VERBS_ADDRESS") {
        Ok(ip) => (Provider::Verbs, ip),
        Err(_) => (Provider::Tcp, "127.0.0.1".into()),
    };
    Fabric::listen(provider, SocketAddr::new(ip.parse().unwrap(), 0)).unwrap()
}

struct Pair {
    fabric: Fabric,
    source: Source,
    caller: Connection,
    callee: Connection,
}

impl Pair {
    fn dial(token: u8) -> Self {
        let (fabric, source) = (listen(), Source::new(LEN).unwrap());
        let [mut caller, mut callee] = [(); 2].map(|()| Connection::new(&fabric, &source).unwrap());
        caller.aim(callee.window());
        callee.aim(caller.window());
        caller.dial(fabric.address(), &[token; 16]).unwrap();
        Self { fabric, source, caller, callee }
    }

    fn connected() -> Self {
        let mut pair = Self::dial(1);
        pair.until(|pair| pair.caller.is_ready() && pair.callee.is_ready()).unwrap();
        pair
    }

    /// Sleeps between steps, so a lost wake-up fails the test.
    fn until(&mut self, done: impl Fn(&Self) -> bool) -> Result<(), Error> {
        let start = Instant::now();
        loop {
            if let Some(request) = self.fabric.poll_request().filter(|request| request.presents(&[1; 16])) {
                self.callee.accept(request)?;
            }
            let busy = self.caller.progress()? | self.callee.progress()?;
            assert!(start.elapsed() < PATIENCE, "gave up waiting");
            if done(self) {
                return Ok(());
            }
            if !busy {
                self.fabric.sleep([&self.caller, &self.callee], PATIENCE);
            }
        }
    }
}

fn read(connection: &Connection, offset: usize, len: usize) -> Vec<u8> {
    let mut bytes = vec![0; len];
    connection.read(offset, &mut bytes);
    bytes
}

#[test]
#[ignore = "needs libfabric"]
fn a_signal_lands_after_the_write_before_it() {
    let mut pair = Pair::connected();
    for round in 1..=200 {
        let len = if round % 50 == 0 { LEN - 8 } else { 100 };
        pair.source.edit(8..8 + len, |bytes| bytes.fill(round));
        pair.caller.write(8..8 + len).unwrap();
        pair.caller.signal(0, &[round]).unwrap();
        pair.until(|pair| read(&pair.callee, 0, 1) == [round]).unwrap();
        assert!(read(&pair.callee, 8, len) == vec![round; len]);
    }
    assert!(read(&pair.caller, 0, LEN) == vec![0; LEN]);
}

#[test]
#[ignore = "needs libfabric"]
fn a_write_with_the_wrong_key_or_place_ends_the_connection_and_changes_nothing() {
    for (shift, other_key) in [(0, 1), (0, 77), (LEN as u64 - 4, 0)] {
        let mut pair = Pair::connected();
        let Window { base, key } = pair.callee.window();
        pair.caller.aim(Window { base: base + shift, key: key + other_key });
        pair.caller.signal(0, &[9; 8]).unwrap();
        pair.until(|_| false).unwrap_err();
        assert!(read(&pair.callee, 0, LEN) == vec![0; LEN]);
    }
}

#[test]
#[ignore = "needs libfabric"]
fn the_memory_that_is_written_from_is_closed_even_to_a_peer_that_knows_its_key() {
    for region in 0..2 {
        let mut pair = Pair::connected();
        let (closed, open) = (pair.callee.closed_windows()[region], pair.callee.window());
        for window in [closed, open] {
            pair.caller.aim(window);
            pair.caller.signal(0, &[9; 8]).unwrap();
        }
        // The second lands only if the first was let through.
        pair.until(|pair| read(&pair.callee, 0, 8) == [9; 8]).unwrap_err();
        let mut source = [1; 8];
        pair.source.read(0, &mut source);
        assert_eq!(source, [0; 8]);
    }
}

#[test]
#[ignore = "needs libfabric"]
fn a_dial_that_nothing_answers_fails_later_and_holds_up_no_other() {
    let mut pair = Pair::connected();
    // An address that `.ci/soft-roce` leaves unused, or else a port of this device that nothing listens on.
    let silent = std::env::var("DUCAT_VERBS_SILENT_ADDRESS").ok();
    let ip = silent.as_ref().map_or(pair.fabric.address().ip(), |ip| ip.parse().unwrap());
    let mut lost = Connection::new(&pair.fabric, &pair.source).unwrap();
    lost.dial(SocketAddr::new(ip, 1), &[1; 16]).unwrap();
    pair.caller.signal(0, &[1]).unwrap();
    pair.until(|pair| read(&pair.callee, 0, 1) == [1]).unwrap();
    let start = Instant::now();
    let error = loop {
        match lost.progress() {
            Ok(_) => pair.fabric.sleep([&lost], Duration::from_millis(100)),
            Err(error) => break error,
        }
        assert!(start.elapsed() < PATIENCE, "gave up waiting");
    };
    // This is the call that waits.
    assert!(silent.is_none() || matches!(error, Error::Call { call: "fi_endpoint", .. }), "{error}");
}

#[test]
#[ignore = "needs libfabric"]
fn a_caller_with_another_token_is_refused() {
    let mut pair = Pair::dial(2);
    pair.until(|pair| pair.caller.is_ready()).unwrap_err();
}

#[test]
#[ignore = "needs libfabric"]
fn the_doorbell_ends_a_sleep() {
    let (fabric, start) = (listen(), Instant::now());
    let doorbell = fabric.doorbell();
    std::thread::spawn(move || doorbell.ring());
    fabric.sleep([], PATIENCE);
    assert!(start.elapsed() < PATIENCE);
}

#[test]
#[ignore = "needs libfabric"]
fn idle_connections_let_their_thread_sleep() {
    let (mut pair, nap) = (Pair::connected(), Duration::from_millis(100));
    pair.caller.signal(0, &[1]).unwrap();
    pair.until(|pair| read(&pair.callee, 0, 1) == [1]).unwrap();
    let slept = (0..1000).any(|_| {
        pair.caller.progress().and(pair.callee.progress()).unwrap();
        let start = Instant::now();
        pair.fabric.sleep([&pair.caller, &pair.callee], nap);
        start.elapsed() >= nap
    });
    assert!(slept, "every sleep ended early");
}

#[test]
#[ignore = "needs libfabric"]
fn loading_takes_over_no_signal() {
    listen();
    let status = std::fs::read_to_string("/proc/self/status").unwrap();
    let caught = status.lines().find_map(|line| line.strip_prefix("SigCgt:")).unwrap();
    let caught = u64::from_str_radix(caught.trim(), 16).unwrap();
    assert_eq!(caught & (1 << (libc::SIGINT - 1) | 1 << (libc::SIGTERM - 1)), 0);
}

#[test]
#[ignore = "needs libfabric"]
fn a_provider_with_no_device_is_named() {
    let error = Fabric::listen(Provider::Verbs, ([127, 0, 0, 1], 0).into()).err().unwrap();
    assert!(error.to_string().contains("verbs provider has no device at 127.0.0.1"), "{error}");
}
