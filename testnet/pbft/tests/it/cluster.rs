//! State machines joined in memory, with a pretend clock, for tests that script an exact history.

use std::collections::VecDeque;

use bytes::Bytes;
use ducat_pbft::{Digest, Key, Signer, Validator, Validators};
use ducat_replica::consensus::*;
use ed25519_dalek::SigningKey;

pub const CHAIN: Digest = Digest([1; 32]);

pub fn secret(index: usize) -> SigningKey {
    SigningKey::from_bytes(&[index as u8; 32])
}

pub fn key(index: usize) -> Key {
    secret(index).key()
}

/// The replicas with these weights; 0 leaves one out.
fn validators(weights: impl Iterator<Item = u64>) -> Validators {
    let members = weights.enumerate().map(|(index, weight)| Validator { key: key(index), weight });
    members.filter(|member| member.weight > 0).collect::<Vec<_>>().try_into().unwrap()
}

/// Keeps a list of transactions. One that starts with `!` gives the replicas new weights, a byte each.
#[derive(Default)]
pub struct Notebook {
    pub waiting: Vec<Bytes>,
    pub executed: Vec<Bytes>,
    pub restored: bool,
}

impl Application for Notebook {
    fn has_waiting(&self) -> bool {
        !self.waiting.is_empty()
    }

    fn propose(&mut self, _: usize) -> Vec<Bytes> {
        self.waiting.clone()
    }

    fn execute(&mut self, decided: &Decided) -> Outcome {
        let transactions = &decided.block.transactions;
        self.executed.extend(transactions.iter().cloned());
        self.waiting.retain(|waiting| !transactions.contains(waiting));
        let weights = transactions.iter().find_map(|transaction| transaction.strip_prefix(b"!"));
        let validators = weights.map(|weights| validators(weights.iter().map(|weight| u64::from(*weight))));
        Outcome { results: Digest::of("notebook", &self.executed), awaited: false, validators }
    }

    fn snapshot(&self) -> Vec<u8> {
        ducat_codec::encode(&self.executed)
    }

    fn restore(&mut self, snapshot: &[u8]) -> Result<(), String> {
        self.executed = ducat_codec::decode(snapshot).map_err(|error| error.to_string())?;
        self.restored = true;
        Ok(())
    }
}

type Filter = Box<dyn Fn(usize, usize, &Message) -> bool>;

pub struct Cluster {
    pub replicas: Vec<Replica<Notebook, SigningKey>>,
    pub logs: Vec<Vec<Record>>,
    /// Whether a message from one replica to another gets through.
    pub passes: Filter,
    pub now: Now,
    pub sent: usize,
    genesis: Genesis,
}

impl Cluster {
    pub fn new(weights: &[u64], parameters: Parameters) -> Self {
        let genesis = Genesis { chain: CHAIN, validators: validators(weights.iter().copied()), parameters };
        let now = Now { monotonic_ms: 0, unix_ms: 1_000_000 };
        let logs = vec![Vec::new(); weights.len()];
        let mut cluster =
            Self { replicas: vec![], logs, passes: Box::new(|_, _, _| true), now, sent: 0, genesis };
        cluster.replicas = (0..weights.len()).map(|index| cluster.boot(index)).collect();
        cluster.run(0);
        cluster
    }

    fn boot(&self, index: usize) -> Replica<Notebook, SigningKey> {
        let log = self.logs[index].clone();
        Replica::start(self.genesis.clone(), secret(index), Notebook::default(), log, self.now).unwrap()
    }

    pub fn restart(&mut self, index: usize) {
        self.replicas[index] = self.boot(index);
    }

    pub fn isolate(&mut self, index: usize) {
        self.passes = Box::new(move |from, to, _| from != index && to != index);
    }

    pub fn heal(&mut self) {
        self.passes = Box::new(|_, _, _| true);
    }

    /// Gives every replica a transaction, and lets no time pass.
    pub fn submit(&mut self, transaction: &[u8]) {
        for replica in &mut self.replicas {
            replica.application_mut().waiting.push(Bytes::copy_from_slice(transaction));
            replica.tick(self.now).unwrap();
        }
        self.run(0);
    }

    pub fn executed(&self, index: usize) -> &[Bytes] {
        &self.replicas[index].application().executed
    }

    /// Stores one replica's records, and returns what it then sends.
    pub fn flush(&mut self, index: usize) -> Vec<Outgoing> {
        let replica = &mut self.replicas[index];
        while let Some(Write { records, receipt }) = replica.take_write() {
            for record in records {
                if matches!(record, Record::Checkpoint(_)) {
                    self.logs[index].clear();
                }
                self.logs[index].push(record);
            }
            receipt.into_iter().for_each(|receipt| replica.stored(receipt, self.now).unwrap());
        }
        replica.take_messages()
    }

    /// Runs for `ms`. Messages take no time.
    pub fn run(&mut self, ms: u64) {
        let (end, size) = (self.now.monotonic_ms + ms, self.replicas.len());
        let keys: Vec<Key> = (0..size).map(key).collect();
        loop {
            let mut active: VecDeque<usize> = (0..size).collect();
            while let Some(from) = active.pop_front() {
                for Outgoing { to, message } in self.flush(from) {
                    self.sent += 1;
                    for receiver in (0..size).filter(|index| *index != from) {
                        if to.is_none_or(|to| to == keys[receiver]) && (self.passes)(from, receiver, &message)
                        {
                            self.replicas[receiver].handle(keys[from], message.clone(), self.now).unwrap();
                            active.push_back(receiver);
                        }
                    }
                }
            }
            let next = self.replicas.iter().filter_map(Replica::deadline).min().unwrap_or(u64::MAX);
            self.now.monotonic_ms = next.clamp(self.now.monotonic_ms, end);
            self.now.unix_ms = 1_000_000 + self.now.monotonic_ms;
            if next > end {
                return;
            }
            self.replicas.iter_mut().for_each(|replica| replica.tick(self.now).unwrap());
        }
    }
}
