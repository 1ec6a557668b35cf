//! The consensus thread: it feeds the state machine, and does what that asks of the disk and the network.

use std::{
    sync::{Arc, Mutex},
    time::{Duration, SystemTime, UNIX_EPOCH},
};

use ducat_contracts::BlsSecret;
use ducat_http::{Server, server::Limits};
use ducat_ledger::{Ledger, Verifiers};
use ducat_net::{Event, Inbox, Mesh, MeshConfig, PeerKey, lock};
use ducat_pbft::{CertifiedHeader, Digest, Key, Signer};
use ed25519_dalek::SigningKey;
use tokio::{
    runtime::Runtime,
    sync::{Notify, watch},
    time::{Instant, sleep_until},
};

use super::{
    api,
    application::LedgerApplication,
    backfill, certifier, forwarding,
    journal::Journal,
    mempool::Mempool,
    receipts::Receipts,
    shared::{CONSENSUS, Published, RECEIPTS, SHARES, Shared, TRANSACTIONS},
};
use crate::{
    Config, Error, GenesisFile,
    consensus::{Genesis, Now, Outgoing, Parameters, Record, Replica, Write},
};

/// Room in a frame for the headers and certificates around a block's worth of transactions.
const FRAME_SLACK: usize = 4 << 20;
/// How many frames are handled before the timers get their turn.
const FRAMES_PER_TURN: usize = 512;

type Consensus = Replica<LedgerApplication, SigningKey>;

pub(super) struct Driver {
    replica: Consensus,
    journal: Journal,
    shared: Arc<Shared>,
    inbox: Inbox,
    server: Server,
    started: Instant,
}

fn now(started: Instant) -> Now {
    let unix = SystemTime::now().duration_since(UNIX_EPOCH).unwrap_or_default();
    Now { monotonic_ms: started.elapsed().as_millis() as u64, unix_ms: unix.as_millis() as u64 }
}

fn mesh_config(chain: Digest, parameters: &Parameters, secret: SigningKey) -> MeshConfig {
    // The name stands for the wire format and the parameters too, so replicas that differ in either never meet.
    let network = format!("ducat/pbft/1/{}", Digest::of_value("ducat/pbft/network/1", &(chain, parameters)));
    let max_frame = parameters.max_block_bytes + FRAME_SLACK;
    MeshConfig {
        max_frame,
        send_queue: 2 * max_frame,
        max_backoff: Duration::from_millis(500),
        ..MeshConfig::new(network, secret)
    }
}

fn publication(replica: &Consensus, changes: Arc<[CertifiedHeader]>) -> Arc<Published> {
    let known = replica.epochs().changes_from(0);
    Arc::new(Published {
        progress: replica.progress(),
        validators: replica.validators().members().iter().map(|member| member.key).collect(),
        changes: if changes.len() == known.len() { changes } else { known.into() },
        certified: replica.application().certified.clone(),
        open: replica.application().open.clone(),
    })
}

impl Driver {
    pub fn start(config: &Config, verifiers: Verifiers, runtime: &Runtime) -> Result<Self, Error> {
        let GenesisFile { consensus: parameters, ledger: genesis, .. } = GenesisFile::load(&config.genesis)?;
        let ledger =
            Ledger::new(&genesis, verifiers.clone()).map_err(|why| Error::file(&config.genesis, why))?;
        let validators = ducat_pbft::api::validators(&genesis.validators)
            .map_err(|why| Error::file(&config.genesis, why))?;
        let secret = SigningKey::from_bytes(&config.seed()?);
        let (chain, key) = (ledger.id(), secret.key());

        let (journal, records) = Journal::open(&config.data.join("journal"), (chain, key))?;
        let mut receipts = Receipts::open(&config.data.join("receipts"), config.receipt_bytes)?;
        let mempool = Arc::new(Mutex::new(Mempool::new(ledger.clone(), config.mempool_bytes)));
        let application = LedgerApplication::new(ledger, verifiers, mempool.clone());
        let (id, started) = (Digest(chain.0), Instant::now());
        let consensus = Genesis { chain: id, validators, parameters };
        let mut replica = Replica::start(consensus, secret.clone(), application, records, now(started))?;
        replica.application_mut().logs.drain(..).try_for_each(|log| receipts.insert(&log))?;

        let mesh = runtime.block_on(Mesh::bind(config.listen, mesh_config(id, &parameters, secret.clone())));
        let mesh = mesh.map_err(Error::system)?;
        let open = |channel| mesh.open(channel).map_err(Error::system);
        let (inbox, transactions, shares) = (open(CONSENSUS)?, open(TRANSACTIONS)?, open(SHARES)?);
        let backfill = open(RECEIPTS)?;
        mesh.set_peers(config.peers.iter().map(|peer| (PeerKey(peer.key.0), Some(peer.address.clone()))));
        let shared = Arc::new(Shared {
            chain,
            genesis,
            parameters,
            key,
            peers: mesh.peers().iter().map(|peer| Key(peer.key.0)).collect(),
            mesh,
            mempool,
            work: Notify::new(),
            receipts: Mutex::new(receipts),
            published: watch::Sender::new(publication(&replica, Arc::new([]))),
            certificates: watch::Sender::default(),
        });
        let node = shared.clone();
        let server =
            Server::bind(config.api, Limits::default(), move |request| api::handle(node.clone(), request));
        let server = runtime
            .block_on(server)
            .map_err(|error| Error::System(format!("cannot listen on {}: {error}", config.api)))?;
        runtime.spawn(forwarding::receive(shared.clone(), transactions));
        runtime.spawn(forwarding::resend(shared.clone()));
        let backfill = backfill::run(shared.clone(), backfill);
        runtime.spawn(async { backfill.await.inspect_err(|error| tracing::error!("{error}")) });
        runtime.spawn(certifier::run(shared.clone(), BlsSecret::from_seed(secret.as_bytes()), shares));
        tracing::info!(%chain, %key, height = replica.progress().height, api = %server.url(), "the replica is up");
        Ok(Self { replica, journal, shared, inbox, server, started })
    }

    /// Runs until the sender of `stopped` is dropped, or something fails.
    pub fn run(mut self, runtime: &Runtime, stopped: watch::Receiver<()>) -> Result<(), Error> {
        let outcome = self.serve(runtime, stopped);
        runtime.block_on(async {
            self.server.stop().await;
            self.shared.mesh.close().await;
        });
        outcome?;
        lock(&self.shared.receipts).force()?;
        Ok(self.journal.force()?)
    }

    fn serve(&mut self, runtime: &Runtime, mut stopped: watch::Receiver<()>) -> Result<(), Error> {
        loop {
            self.replica.tick(now(self.started))?;
            self.flush()?;
            let deadline = self.replica.deadline().map(|at| self.started + Duration::from_millis(at));
            let woken = runtime.block_on(async {
                tokio::select! {
                    biased;
                    _ = stopped.changed() => None,
                    event = self.inbox.recv() => event.map(Some),
                    () = self.shared.work.notified() => Some(None),
                    () = due(deadline) => Some(None),
                }
            });
            let Some(mut event) = woken else { return Ok(()) };
            // What has arrived comes before the timers, so a replica that was slow blames no primary for it.
            for _ in 0..FRAMES_PER_TURN {
                let Some(next) = event.take().or_else(|| self.inbox.try_recv()) else { break };
                self.receive(next)?;
                self.flush()?;
            }
        }
    }

    fn receive(&mut self, event: Event) -> Result<(), Error> {
        match event {
            Event::Frame { from, bytes } => match ducat_codec::decode(&bytes) {
                Ok(message) => self.replica.handle(Key(from.0), message, now(self.started))?,
                Err(error) => tracing::debug!("replica {from} sent a malformed message: {error}"),
            },
            Event::Up(peer) => self.replica.greet(Key(peer.0)),
            Event::Down(_) | Event::Stranger { .. } => {}
        }
        Ok(())
    }

    fn flush(&mut self) -> Result<(), Error> {
        loop {
            for Outgoing { to, message } in self.replica.take_messages() {
                self.shared.send(to, CONSENSUS, &message);
            }
            self.publish()?;
            let Some(Write { records, receipt }) = self.replica.take_write() else { return Ok(()) };
            for record in &records {
                if matches!(record, Record::Checkpoint(_)) {
                    // The blocks that could give these receipts again are about to be dropped.
                    lock(&self.shared.receipts).force()?;
                }
                self.journal.append(record)?;
            }
            if let Some(receipt) = receipt {
                self.journal.force()?;
                self.replica.stored(receipt, now(self.started))?;
            }
        }
    }

    fn publish(&mut self) -> Result<(), Error> {
        let (before, progress) = (self.shared.published.borrow().clone(), self.replica.progress());
        if before.progress == progress {
            return Ok(());
        }
        for log in self.replica.application_mut().logs.drain(..) {
            lock(&self.shared.receipts).insert(&log)?;
        }
        if (before.progress.epoch, before.progress.view) != (progress.epoch, progress.view) {
            let (height, epoch, view) = (progress.height + 1, progress.epoch, progress.view);
            tracing::info!(height, epoch, view, primary = %progress.primary, "the view or the validators changed");
        }
        self.shared.published.send_replace(publication(&self.replica, before.changes.clone()));
        Ok(())
    }
}

/// A timer takes a millisecond at least, which a deadline that has passed should not wait for.
async fn due(deadline: Option<Instant>) {
    match deadline {
        Some(at) if at > Instant::now() => sleep_until(at).await,
        Some(_) => {}
        None => std::future::pending().await,
    }
}
