//! Samples from a ledger with one lane and one route, and one deposit in it.

use ducat_api::TransferStatus;
use ducat_contracts::*;
use ducat_lane::{Control, LaneReport, Report, encode};
use ducat_ledger::{Block, BlockLog, Genesis, GenesisAsset, Ledger, Query, Transaction, Verified, validator};

use crate::{key, pack, put};

pub const PEER: ChainId = ChainId([9; 32]);
const GOLD: AssetId = 1;

/// Key 1 is the validator, the governor, the holder, and the peer's signer.
fn sign(ledger: &Ledger, call: Call) -> Vec<u8> {
    Transaction { chain: ledger.id(), sender: (&key(1)).into(), nonce: ledger.nonce(), salt: 0, call }
        .sign(&key(1))
}

fn execute(ledger: &mut Ledger, call: Call) -> BlockLog {
    let transactions = &[Verified::check(&ledger.id(), &sign(ledger, call)).unwrap()];
    let height = ledger.at().height + 1;
    let log = ledger.execute(&Block { height, time: height, transactions, ..Block::default() }).log.unwrap();
    log.receipts[0].result.as_ref().unwrap();
    log
}

fn govern(ledger: &Ledger, action: Action) -> Call {
    let mut proposal = Proposal::new(ledger.snapshot().nonce, action);
    proposal.approve(&ledger.id(), &key(1));
    Call::Govern(proposal)
}

/// Opens the lane to the peer, and a route that locks `asset`.
pub fn opening(signers: Hash, asset: AssetId) -> [Action; 2] {
    let committees = Handover { signers, ..Handover::default() };
    let terms = LaneTerms::new(1 << 30, 4);
    let lane = LaneSpec { peer: PEER, name: "peer".into(), committees, trust: Trust::Signers, terms };
    let asset = RouteAsset::Lock { asset, accept_control: false };
    [Action::OpenLane(lane), Action::OpenRoute(RouteSpec { peer: PEER, asset, terms: RouteTerms::default() })]
}

fn with_a_route() -> Ledger {
    let holder = Account::from(&key(1));
    let genesis = Genesis {
        network: "sample".into(),
        validators: vec![validator(&[1; 32], 1)],
        governors: Governors {
            members: vec![Member { key: holder, weight: 1 }],
            pause_weight: 1,
            ..Governors::default()
        },
        assets: vec![GenesisAsset {
            symbol: "GOLD".into(),
            decimals: 6,
            balances: vec![(holder, 1_000_000)],
        }],
        ..Genesis::default()
    };
    let mut ledger = Ledger::new(&genesis, ducat_chains::verifiers()).unwrap();
    for action in opening(ledger.snapshot().signers, GOLD) {
        let call = govern(&ledger, action);
        execute(&mut ledger, call);
    }
    ledger
}

/// The peer's first message, certified.
fn parcel(ledger: &Ledger, message: Message) -> Parcel {
    let (source, destination) = (PEER, ledger.id());
    let base = source.empty_head(&destination);
    let head = fold(&base, &message.digest());
    let checkpoint = Checkpoint { source, destination, epoch: 0, count: 1, head, root: head, time: 0 };
    let share = BlsSecret::from_seed(&[1; 32]).sign(&checkpoint.digest());
    let certificate =
        Certificate::assemble(checkpoint, ledger.signers(0).unwrap(), &[(0, share)].into()).unwrap();
    Parcel {
        base,
        messages: vec![message],
        path: Path::Tree(Vec::new()),
        proof: Proof::Checkpoint(certificate.into()),
    }
}

/// A page of two items, field by field: a lane's proven head, and a bulletin under one vote.
fn overlay(Parcel { base, messages, path, proof }: &Parcel, events: Vec<Event>) {
    let Proof::Checkpoint(certificate) = proof else { return };
    let proven = encode(&(base, &messages[0], path, false, encode(certificate)));
    let roster =
        Roster { epoch: 0, beacon: [0; 32], members: vec![Member { key: (&key(1)).into(), weight: 1 }] };
    let bulletin = encode(&(3u64, 0u64, vec![("tx", events)]));
    let sealed = encode(&(roster, vec![(0u8, [[7u8; 32]; 2])], bulletin));
    crate::database::overlay(sealed.clone());
    let page = encode(&(1u8, Vec::from([proven, sealed].map(|item| ([5u8; 8], 1u64, item)))));
    put("overlay_packet", "page-1", [&[1][..], &(page.len() as u32).to_be_bytes(), &page].concat());
}

pub fn write() {
    let mut ledger = with_a_route();
    let (route, recipient) = (ledger.snapshot().routes[0].id, Account::from(&key(2)));
    let deposit = Deposit {
        destination: PEER,
        route,
        amount: 500,
        recipient,
        memo: b"memo".into(),
        ..Deposit::default()
    };
    let log = execute(&mut ledger, Call::Deposit(deposit.clone()));
    put("ledger_log", "deposit-1", pack(&log));
    put(
        "ledger_state",
        "one-route-1",
        pack(&(ledger.root(), ledger.at(), Vec::from_iter(ledger.export(800)))),
    );
    put("ledger_proof", "snapshot-1", pack(&ledger.prove(&Query::Snapshot).unwrap()));
    put(
        "ledger_request",
        "waiting-1",
        pack(&(1u8, 0u8, Query::Waiting { source: PEER, from: 0, limit: 10 })),
    );
    put("ledger_request", "certificate-1", pack(&(1u8, 3u8, PEER, 0u64)));
    put("typed", "ledger-address", ducat_ledger::format_address(&recipient));

    let sent =
        |event: &Event| if let Event::Sent { message, .. } = event { Some(message.clone()) } else { None };
    let message = log.receipts[0].result.iter().flatten().find_map(sent).unwrap();
    put("bridge_message", "transfer-1", message.encode());
    // The fields of the node's record: an id, the lane, the message, one stage, and four that are absent.
    let stages = vec![(TransferStatus::Committed, 7u64, Some(((3u64, "tx"), false)))];
    let record = ("id", ledger.id(), PEER, &message, stages, [None::<u8>; 4]);
    put("stored_transfer", "committed-1", encode(&record));

    let parcel = parcel(&ledger, message);
    overlay(&parcel, log.receipts[0].result.clone().unwrap());
    let delivery = Delivery {
        source: PEER,
        messages: parcel.messages.clone(),
        path: parcel.path.clone(),
        proof: Some(parcel.proof.clone()),
    };
    put("ledger_transaction", "deposit-1", sign(&ledger, Call::Deposit(deposit)));
    put("ledger_transaction", "delivery-1", sign(&ledger, Call::Deliver(delivery)));
    put("ledger_transaction", "pause-1", sign(&ledger, govern(&ledger, Action::Pause { peer: PEER })));
    put("lane_control", "fetched-1", encode(&Control::Fetched { source: PEER, parcel }));
    let report = Report {
        chain: ledger.id(),
        lanes: vec![LaneReport { peer: PEER, sent: 1, ..LaneReport::default() }],
        ..Report::default()
    };
    put("lane_control", "report-1", encode(&Control::Report(report)));
}
