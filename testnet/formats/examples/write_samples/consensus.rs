//! What one validator heard while real replicas, or the real application, ran.

use std::collections::VecDeque;
use std::fs;

use bytes::Bytes;
use ducat_cometbft::app::App;
use ducat_contracts::{BlsSecret, sha256};
use ducat_formats::cast::{LEDGER, PAUSE_MS, abci_app, replica};
use ducat_formats::samples;
use ducat_ledger::{BlockLog, Genesis, validator};
use ducat_pbft::{Key, api::Read};
use ducat_replica::consensus::{Message, Now, Record};
use prost::Message as _;
use tendermint_proto::google::protobuf::Timestamp;
use tendermint_proto::v0_38::abci::request::Value as Ask;
use tendermint_proto::v0_38::abci::response::Value as Answer;
use tendermint_proto::v0_38::abci::*;
use tendermint_proto::v0_38::types::{AbciParams, ConsensusParams};

use crate::{key, pack, put, step};

fn sample(parser: &str, file: &str) -> Bytes {
    fs::read(samples(parser).join(file)).unwrap().into()
}

pub fn write() {
    pbft();
    abci();
}

/// What replica 1 hears in so many pauses, and its journal at the end.
fn run(pauses: u64, arrives: impl Fn(u64, usize, usize, &Message) -> bool) -> [Vec<u8>; 2] {
    let opening = |checkpoint: Option<&Record>| step(1, &pack(&(1u8, LEDGER.id(), Key([1; 32]), checkpoint)));
    let (mut heard, mut journal) = (opening(None), opening(None));
    let mut replicas = [0, 1, 2, 3].map(|me| replica(me, Vec::new()).unwrap());
    for pause in 1..=pauses {
        let now = Now { monotonic_ms: pause * PAUSE_MS, unix_ms: pause * PAUSE_MS };
        let mut queue = VecDeque::from_iter((0..4).map(|to| (to, None::<(usize, Message)>)));
        while let Some((me, input)) = queue.pop_front() {
            if me == 1 {
                heard.extend(input.as_ref().map_or(step(1, &[]), |(from, it)| step(*from, &pack(it))));
            }
            if let Some((from, message)) = input {
                replicas[me].handle(Key([from as u8; 32]), message, now).unwrap();
            }
            replicas[me].tick(now).unwrap();
            while let Some(write) = replicas[me].take_write() {
                for record in write.records.iter().filter(|_| me == 1) {
                    match record {
                        Record::Checkpoint(_) => journal = opening(Some(record)),
                        _ => journal.extend(step(1, &pack(&(1u8, record)))),
                    }
                }
                write.receipt.into_iter().for_each(|receipt| replicas[me].stored(receipt, now).unwrap());
            }
            for sent in replicas[me].take_messages() {
                let peers = (0..4).filter(|&to| to != me && sent.to.is_none_or(|key| key.0[0] == to as u8));
                let peers = peers.filter(|&to| arrives(pause, me, to, &sent.message));
                queue.extend(peers.map(|to| (to, Some((me, sent.message.clone())))));
            }
        }
    }
    // A pause right after the journal would be taken for a record.
    let status = step(0, &pack(&Message::Status { height: 1, view: 0, has_proposal: false }));
    heard.splice(opening(None).len()..opening(None).len(), status);
    [heard, journal]
}

fn pbft() {
    let is_first_commit = |message: &Message| matches!(message, Message::Vote(vote) if vote.phase == ducat_pbft::Phase::Commit && vote.ballot.view == 0);
    put("pbft_replica", "view-change-1", &run(5, |_, _, _, message| !is_first_commit(message))[0]);
    put("pbft_replica", "catch-up-1", &run(7, |pause, from, to, _| pause > 6 || (from != 1 && to != 1))[0]);

    let transaction = sample("ledger_transaction", "deposit-1");
    let log: BlockLog = ducat_codec::decode(&sample("ledger_log", "deposit-1")).unwrap();
    let beside = [
        step(4, &pack(&(0u8, [2u8; 32], BlsSecret::from_seed(&[1; 32]).sign(&[2; 32])))),
        step(5, &pack(&(1u8, pack(&pack(&(1u8, log.seal(), &log)))))),
        step(6, &pack(&vec![transaction])),
        step(7, &pack(&Read { epoch: Some(0), height: 1, request: sample("ledger_request", "waiting-1") })),
    ];
    let [_, journal] = run(3, |_, _, _, _| true);
    put("pbft_replica", "journal-1", [journal, beside.concat()].concat());
}

struct Connection(App, Vec<u8>);

impl Connection {
    fn ask(&mut self, request: Ask) -> Answer {
        self.1.extend(Request { value: Some(request.clone()) }.encode_length_delimited_to_vec());
        self.0.handle(request).unwrap()
    }

    fn decide(&mut self, height: i64, txs: Vec<Bytes>) {
        let time = Some(Timestamp { seconds: height, nanos: 0 });
        self.ask(Ask::FinalizeBlock(RequestFinalizeBlock { height, time, txs, ..Default::default() }));
        self.ask(Ask::Commit(RequestCommit {}));
    }
}

fn abci() {
    let (mut node, height) = (Connection(abci_app(true), Vec::new()), LEDGER.at().height as i64 + 1);
    let tx = sample("ledger_transaction", "deposit-1");
    let Answer::Info(info) = node.ask(Ask::Info(RequestInfo::default())) else { panic!() };
    node.ask(Ask::CheckTx(RequestCheckTx { tx: tx.clone(), r#type: 0 }));
    let data = sample("ledger_request", "certificate-1");
    node.ask(Ask::Query(RequestQuery { data, path: "/ledger".into(), ..Default::default() }));
    let extended = node.ask(Ask::ExtendVote(RequestExtendVote { height, ..Default::default() }));
    let Answer::ExtendVote(ResponseExtendVote { vote_extension }) = extended else { panic!() };
    let address = Bytes::copy_from_slice(&sha256(&[key(1).verifying_key().as_bytes()])[..20]);
    node.ask(Ask::VerifyVoteExtension(RequestVerifyVoteExtension {
        height,
        validator_address: address.clone(),
        vote_extension: vote_extension.clone(),
        ..Default::default()
    }));
    let vote = ExtendedVoteInfo {
        validator: Some(Validator { address, power: 1 }),
        vote_extension,
        ..Default::default()
    };
    let prepared = node.ask(Ask::PrepareProposal(RequestPrepareProposal {
        height,
        txs: vec![tx],
        max_tx_bytes: 1 << 20,
        local_last_commit: Some(ExtendedCommitInfo { round: 0, votes: vec![vote] }),
        ..Default::default()
    }));
    let Answer::PrepareProposal(ResponsePrepareProposal { txs }) = prepared else { panic!() };
    assert_eq!(txs.len(), 2, "a certificate and a deposit");
    node.ask(Ask::ProcessProposal(RequestProcessProposal { height, txs: txs.clone(), ..Default::default() }));
    node.decide(height, txs);
    put("abci_requests", "height-1", node.1);

    let mut node = Connection(abci_app(false), Vec::new());
    let chunks = Vec::from_iter(LEDGER.export(1 << 20));
    let snapshot = Snapshot {
        height: LEDGER.at().height,
        format: 1,
        chunks: chunks.len() as u32,
        metadata: chunks.iter().flat_map(|chunk| sha256(&[chunk])).collect(),
        ..Default::default()
    };
    node.ask(Ask::OfferSnapshot(RequestOfferSnapshot {
        snapshot: Some(snapshot),
        app_hash: info.last_block_app_hash,
    }));
    for (index, chunk) in (0..).zip(chunks) {
        node.ask(Ask::ApplySnapshotChunk(RequestApplySnapshotChunk {
            index,
            chunk: chunk.into(),
            sender: "peer".into(),
        }));
    }
    node.decide(height, Vec::new());
    put("abci_requests", "state-sync-1", node.1);

    let mut node = Connection(abci_app(false), Vec::new());
    let (validators, governors) = (vec![validator(&[1; 32], 1)], LEDGER.snapshot().governors);
    let genesis = Genesis { network: "sample".into(), validators, governors, ..Genesis::default() };
    let abci = Some(AbciParams { vote_extensions_enable_height: 1 });
    node.ask(Ask::InitChain(RequestInitChain {
        chain_id: ducat_cometbft::genesis::chain_name(&genesis.chain_id()).to_string(),
        consensus_params: Some(ConsensusParams { abci, ..Default::default() }),
        app_state_bytes: serde_json::to_vec(&genesis).unwrap().into(),
        initial_height: 1,
        ..Default::default()
    }));
    node.decide(1, Vec::new());
    put("abci_requests", "genesis-1", node.1);
}
