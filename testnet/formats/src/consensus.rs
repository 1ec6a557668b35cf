//! What a validator of a ledger hears, under either engine.

use ducat_cometbft::app::{self, App};
use ducat_contracts::BlsSecret;
use ducat_ledger::Ledger;
use ducat_pbft::{Digest, Key, Signature, Signer, Validator, Verifier};
use ducat_replica::consensus::{Application, Genesis, Now, Parameters, Record, Replica};
use ducat_replica::probe;
use tendermint_proto::v0_38::abci::request::Value as Request;
use tendermint_proto::v0_38::abci::response::Value as Response;
use tendermint_proto::v0_38::abci::response_apply_snapshot_chunk::Result as ChunkResult;
use tendermint_proto::v0_38::abci::response_process_proposal::ProposalStatus;
use tendermint_proto::v0_38::abci::response_verify_vote_extension::VerifyStatus;

use crate::ledger::LEDGER;
use crate::{Outcome, steps, unpack, why};

/// How long a replica's pause is.
pub const PAUSE_MS: u64 = 1000;

/// Takes any signature that starts as its key does, so that a damaged vote still counts.
struct Gullible(u8);

impl Verifier for Gullible {
    fn verify(&self, key: &Key, _: &[u8], signature: &Signature) -> bool {
        key.0[0] == signature.0[0]
    }
}

impl Signer for Gullible {
    fn key(&self) -> Key {
        Key([self.0; 32])
    }

    fn sign(&self, _: &[u8]) -> Signature {
        Signature([self.0; 64])
    }
}

/// One of four replicas, at time 0. Its key is 32 times `me`.
pub fn replica(me: u8, journal: Vec<Record>) -> Result<Replica<impl Application, impl Signer>, String> {
    static GENESIS: std::sync::LazyLock<Ledger> = std::sync::LazyLock::new(|| {
        let genesis = ducat_ledger::Genesis {
            network: "sample".into(),
            validators: vec![ducat_ledger::validator(&[1; 32], 1)],
            governors: LEDGER.snapshot().governors,
            ..Default::default()
        };
        Ledger::new(&genesis, ducat_chains::verifiers()).unwrap()
    });
    let validators = Vec::from_iter((0..4).map(|place| Validator { key: Gullible(place).key(), weight: 1 }));
    let parameters = Parameters { heartbeat_ms: PAUSE_MS, checkpoint_blocks: 2, ..Parameters::default() };
    let genesis = Genesis { chain: Digest([1; 32]), validators: validators.try_into().unwrap(), parameters };
    let application = probe::application(GENESIS.clone(), ducat_chains::verifiers());
    Replica::start(genesis, Gullible(me), application, journal, Now { monotonic_ms: 0, unix_ms: 0 })
        .map_err(why)
}

/// Replica 1. The first steps of kind 1 are its journal, and later ones are pauses. Kinds 0, 2 and 3 are
/// messages from those replicas, and 4 to 7 come beside consensus. They count as read if a block is executed.
pub fn pbft_replica(bytes: &[u8]) -> Outcome {
    let steps = steps(bytes);
    let journal = Vec::from_iter(steps.iter().take_while(|(kind, _)| kind % 8 == 1).map(|step| step.1));
    let (opening, rest) = journal.split_first().ok_or("it has no journal")?;
    let (mut replica, mut ms) = (replica(1, probe::journal(opening, rest)?)?, 0);
    for &(kind, bytes) in &steps[journal.len()..] {
        ms += if kind % 8 == 1 { PAUSE_MS } else { 0 };
        let now = Now { monotonic_ms: ms, unix_ms: ms };
        match kind % 8 {
            1 => {}
            4.. => probe::beside(kind, bytes)?,
            from => replica.handle(Key([from; 32]), unpack(bytes)?, now).map_err(why)?,
        }
        replica.tick(now).map_err(why)?;
        while let Some(write) = replica.take_write() {
            write.receipt.map_or(Ok(()), |receipt| replica.stored(receipt, now)).map_err(why)?;
        }
        replica.take_messages();
    }
    if replica.progress().height > 0 { Ok(()) } else { Err("no block came of them".into()) }
}

/// The one validator of the sample ledger, in which a checkpoint waits; or the same with no ledger yet.
pub fn abci_app(has_ledger: bool) -> App {
    let ledger = has_ledger.then(|| LEDGER.clone());
    app::probe::app(ledger, BlsSecret::from_seed(&[1; 32]), ducat_chains::verifiers())
}

/// All that CometBFT sends on a connection. It counts as read if a state is stored, and nothing refused.
pub fn abci_requests(mut bytes: &[u8]) -> Outcome {
    let (mut app, mut outcome) = (None, Err("no state came of them".into()));
    while let Some(request) = app::probe::request(&mut bytes)? {
        let is_new = matches!(request, Request::InitChain(_) | Request::OfferSnapshot(_));
        match app.get_or_insert_with(|| abci_app(!is_new)).handle(request).map_err(why)? {
            Response::Commit(_) => outcome = Ok(()),
            Response::VerifyVoteExtension(it) if it.status() != VerifyStatus::Accept => {
                return Err("a vote is refused".into());
            }
            Response::ProcessProposal(it) if it.status() != ProposalStatus::Accept => {
                return Err("a proposal is refused".into());
            }
            Response::ApplySnapshotChunk(it) if it.result() != ChunkResult::Accept => {
                return Err("a chunk is refused".into());
            }
            _ => {}
        }
    }
    outcome
}
