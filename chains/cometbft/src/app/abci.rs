//! The answers to CometBFT's requests.

use std::fs;
use std::ops::RangeInclusive;
use std::path::Path;
use std::sync::{Arc, Mutex};

use bytes::Bytes;
use ducat_contracts::{BlsSecret, sha256};
use ducat_ledger::{Block, Executed, Genesis, Ledger, TxId, Verifiers};
use ducat_ledger_client::node::{self, History, PackedLog};
use tendermint_proto::v0_38::abci::request::Value as Request;
use tendermint_proto::v0_38::abci::response::Value as Response;
use tendermint_proto::v0_38::abci::response_apply_snapshot_chunk::Result as ChunkResult;
use tendermint_proto::v0_38::abci::response_offer_snapshot::Result as OfferResult;
use tendermint_proto::v0_38::abci::response_process_proposal::ProposalStatus;
use tendermint_proto::v0_38::abci::response_verify_vote_extension::VerifyStatus;
use tendermint_proto::v0_38::abci::*;
use tendermint_proto::v0_38::crypto::{PublicKey, public_key};

use super::certify::{self, Certifier};
use super::mempool::Mempool;
use super::snapshots::{self, Applied, Import, Shelf};
use super::state::{State, Updates, powers};
use super::store::Store;
use super::{Error, Retention};
use crate::app_hash::Term;
use crate::genesis::{APP_VERSION, chain_name};
use crate::lock;
use crate::wire::{HISTORY_PATH, LEDGER_PATH, code};

/// The ledger as an ABCI 2.0 application. CometBFT's four connections may call it at once.
pub struct App {
    verifiers: Verifiers,
    retention: Retention,
    certifier: Certifier,
    store: Store,
    shelf: Shelf,
    mempool: Mempool,
    /// `None` until the genesis or a snapshot has come.
    committed: Mutex<Option<Arc<State>>>,
    /// Executed, and not committed yet.
    staged: Mutex<Option<(State, Executed)>>,
    import: Mutex<Option<Box<Import>>>,
}

impl App {
    /// Opens or makes the ledger in `dir`. It signs checkpoints with whichever of `secrets` is a validator's.
    pub fn open(
        dir: &Path,
        secrets: &[BlsSecret],
        verifiers: Verifiers,
        retention: Retention,
    ) -> Result<Self, Error> {
        fs::create_dir_all(dir).map_err(|error| Error::File(dir.into(), error.to_string()))?;
        let path = dir.join("ledger.redb");
        let load = || Store::open(&path).and_then(|store| Ok((store.load(verifiers.clone())?, store)));
        let (state, store) = load().map_err(|error| Error::File(path.clone(), error.to_string()))?;
        Ok(Self::new(dir, (store, state), secrets, verifiers, retention))
    }

    pub(super) fn new(
        dir: &Path,
        (store, state): (Store, Option<State>),
        secrets: &[BlsSecret],
        verifiers: Verifiers,
        retention: Retention,
    ) -> Self {
        Self {
            verifiers,
            retention,
            certifier: Certifier::new(secrets),
            store,
            shelf: Shelf::new(dir.join("snapshots"), retention.chunk_bytes),
            mempool: Mempool::new(),
            committed: Mutex::new(state.map(Arc::new)),
            staged: Mutex::default(),
            import: Mutex::default(),
        }
    }

    /// Answers one request. An error means that the node and the application cannot go on together.
    pub fn handle(&self, request: Request) -> Result<Response, Error> {
        Ok(match request {
            Request::Echo(RequestEcho { message }) => Response::Echo(ResponseEcho { message }),
            Request::Flush(_) => Response::Flush(ResponseFlush {}),
            Request::Info(_) => Response::Info(self.info()),
            Request::InitChain(request) => Response::InitChain(self.init_chain(&request)?),
            Request::Query(request) => Response::Query(self.query(&request)),
            Request::CheckTx(request) => Response::CheckTx(self.check_tx(&request.tx)),
            Request::PrepareProposal(request) => Response::PrepareProposal(self.prepare_proposal(request)?),
            Request::ProcessProposal(request) => Response::ProcessProposal(self.process_proposal(&request)?),
            Request::ExtendVote(request) => Response::ExtendVote(self.extend_vote(&request)?),
            Request::VerifyVoteExtension(request) => {
                Response::VerifyVoteExtension(self.verify_extension(&request)?)
            }
            Request::FinalizeBlock(request) => Response::FinalizeBlock(self.finalize_block(&request)?),
            Request::Commit(_) => Response::Commit(self.commit()?),
            Request::ListSnapshots(_) => {
                Response::ListSnapshots(ResponseListSnapshots { snapshots: self.shelf.list() })
            }
            Request::LoadSnapshotChunk(RequestLoadSnapshotChunk { height, format, chunk }) => {
                let chunk = self.shelf.chunk(height, chunk).filter(|_| format == snapshots::FORMAT);
                Response::LoadSnapshotChunk(ResponseLoadSnapshotChunk {
                    chunk: chunk.unwrap_or_default().into(),
                })
            }
            Request::OfferSnapshot(request) => Response::OfferSnapshot(ResponseOfferSnapshot {
                result: self.offer_snapshot(&request).into(),
            }),
            Request::ApplySnapshotChunk(request) => Response::ApplySnapshotChunk(self.apply_chunk(request)?),
        })
    }

    fn state(&self) -> Option<Arc<State>> {
        lock(&self.committed).clone()
    }

    /// The state that the block at `height` builds on.
    fn before(&self, height: i64) -> Result<Arc<State>, Error> {
        let state =
            self.state().ok_or_else(|| Error::Node(format!("block {height} came before the genesis")))?;
        if u64::try_from(height) != Ok(state.height() + 1) {
            return Err(Error::Node(format!("block {height} came, but the ledger is at {}", state.height())));
        }
        Ok(state)
    }

    fn replace(&self, state: State) -> Result<(), Error> {
        self.store.reset(&state)?;
        *lock(&self.committed) = Some(Arc::new(state));
        Ok(())
    }

    fn info(&self) -> ResponseInfo {
        // At height 0 the node sends the genesis again.
        let state = self.state().filter(|state| state.height() > 0);
        ResponseInfo {
            data: "ducat".into(),
            version: env!("CARGO_PKG_VERSION").into(),
            app_version: APP_VERSION,
            last_block_height: state.as_ref().map_or(0, |state| state.height().cast_signed()),
            last_block_app_hash: state.map(|state| state.app_hash().encode().into()).unwrap_or_default(),
        }
    }

    fn init_chain(&self, request: &RequestInitChain) -> Result<ResponseInitChain, Error> {
        let refuse =
            |why: &dyn std::fmt::Display| Error::Node(format!("cannot start from this genesis.json: {why}"));
        if let Some(state) = self.state().filter(|state| state.height() > 0) {
            return Err(refuse(&format!("the ledger is already at height {}", state.height())));
        }
        let genesis: Genesis = serde_json::from_slice(&request.app_state_bytes)
            .map_err(|error| refuse(&format!("app_state is not a ledger's genesis ({error})")))?;
        let ledger = Ledger::new(&genesis, self.verifiers.clone()).map_err(|refusal| refuse(&refusal))?;
        let name = chain_name(&ledger.id());
        let extended_from = request.consensus_params.as_ref().and_then(|params| params.abci);
        if request.chain_id != name.as_str() {
            return Err(refuse(&format!("chain_id must be {name}, which follows from app_state")));
        } else if request.initial_height != 1 {
            return Err(refuse(&"initial_height must be 1"));
        } else if extended_from.is_none_or(|abci| abci.vote_extensions_enable_height != 1) {
            return Err(refuse(&"consensus_params.abci.vote_extensions_enable_height must be 1"));
        }
        let state = State::new(ledger, Term::default()).ok_or_else(|| refuse(&"it has no validators"))?;
        let (validators, app_hash) = (updates(powers(&state.validators)), state.app_hash().encode().into());
        self.replace(state)?;
        tracing::info!("starting chain {name} from its genesis");
        Ok(ResponseInitChain { consensus_params: None, validators, app_hash })
    }

    fn query(&self, request: &RequestQuery) -> ResponseQuery {
        let refuse = |code, log: String| ResponseQuery { code, log, ..Default::default() };
        let Some(state) = self.state() else { return refuse(code::NOT_READY, NO_STATE.into()) };
        if request.height != 0 && request.height.cast_unsigned() != state.height() {
            return refuse(code::BAD_QUERY, "only the newest state can be read; leave out the height".into());
        }
        let value = match request.path.as_str() {
            LEDGER_PATH => node::answer(&request.data, &state.ledger, self).bytes,
            HISTORY_PATH => match self.store.first_height() {
                Ok(height) => height.to_string().into_bytes(),
                Err(error) => return refuse(code::NOT_READY, error.to_string()),
            },
            _ => return refuse(code::BAD_QUERY, format!("the paths are {LEDGER_PATH} and {HISTORY_PATH}")),
        };
        let (key, height) = (state.ledger.root().to_vec().into(), state.height().cast_signed());
        ResponseQuery { key, value: value.into(), height, ..Default::default() }
    }

    fn check_tx(&self, transaction: &[u8]) -> ResponseCheckTx {
        let refuse = |code, log: String| ResponseCheckTx { code, log, ..Default::default() };
        let Some(state) = self.state() else { return refuse(code::NOT_READY, NO_STATE.into()) };
        match self.mempool.admit(&state.ledger, transaction) {
            Ok(()) => ResponseCheckTx::default(),
            Err(rejection) => refuse(code::of(&rejection), rejection.to_string()),
        }
    }

    fn prepare_proposal(&self, request: RequestPrepareProposal) -> Result<ResponsePrepareProposal, Error> {
        let state = self.before(request.height)?;
        let votes = request.local_last_commit.iter().flat_map(|commit| &commit.votes);
        let votes =
            votes.filter_map(|vote| Some((&*vote.validator.as_ref()?.address, &*vote.vote_extension)));
        let certificates = self.certifier.aggregate(&state, votes).map(Bytes::from);
        let users = request.txs.into_iter().filter(|transaction| !certify::is_certificates(transaction));
        let mut room = request.max_tx_bytes.max(0);
        let fits = |transaction: &Bytes| {
            // CometBFT counts each with its protobuf tag and length.
            room -= (1 + prost::length_delimiter_len(transaction.len()) + transaction.len()) as i64;
            room >= 0
        };
        Ok(ResponsePrepareProposal { txs: certificates.into_iter().chain(users).take_while(fits).collect() })
    }

    fn process_proposal(&self, request: &RequestProcessProposal) -> Result<ResponseProcessProposal, Error> {
        let status = match certify::check_proposal(&*self.before(request.height)?, &request.txs) {
            Ok(()) => ProposalStatus::Accept,
            Err(objection) => {
                let proposer = hex::encode_upper(&request.proposer_address);
                tracing::warn!("refusing block {} of proposer {proposer}: {objection}", request.height);
                ProposalStatus::Reject
            }
        };
        Ok(ResponseProcessProposal { status: status.into() })
    }

    fn extend_vote(&self, request: &RequestExtendVote) -> Result<ResponseExtendVote, Error> {
        let state = self.before(request.height)?;
        let extension = self.certifier.extend(&state).unwrap_or_else(|| {
            if !state.due.is_empty() {
                tracing::warn!(
                    "no --validator-key gives a checkpoint key of the current validators; unless this node has \
                     just left them, its vote at height {} will be refused",
                    request.height
                );
            }
            Vec::new()
        });
        Ok(ResponseExtendVote { vote_extension: extension.into() })
    }

    fn verify_extension(
        &self,
        vote: &RequestVerifyVoteExtension,
    ) -> Result<ResponseVerifyVoteExtension, Error> {
        let state = self.before(vote.height)?;
        let status =
            match self.certifier.check_extension(&state, &vote.validator_address, &vote.vote_extension) {
                Ok(()) => VerifyStatus::Accept,
                Err(objection) => {
                    let voter = hex::encode_upper(&vote.validator_address);
                    tracing::warn!("refusing the vote of {voter} at height {}: {objection}", vote.height);
                    VerifyStatus::Reject
                }
            };
        Ok(ResponseVerifyVoteExtension { status: status.into() })
    }

    fn finalize_block(&self, request: &RequestFinalizeBlock) -> Result<ResponseFinalizeBlock, Error> {
        let state = self.before(request.height)?;
        let certificates = certify::certificates_of(&state, &request.txs).unwrap_or_default();
        let first_user = usize::from(!certificates.is_empty());
        let mut tx_results = vec![ExecTxResult::default(); request.txs.len()];
        let (mut places, mut transactions) = (Vec::new(), Vec::new());
        for (place, checked) in
            (first_user..).zip(self.mempool.verify_all(&state.ledger, &request.txs[first_user..]))
        {
            match checked {
                Ok(verified) => {
                    places.push(place);
                    transactions.push(verified);
                }
                Err(rejection) => tx_results[place] = failure(code::of(&rejection), &rejection),
            }
        }
        let (next, executed, changed) = state.execute(&Block {
            height: state.height() + 1,
            time: request.time.and_then(|time| time.seconds.try_into().ok()).unwrap_or(0),
            beacon: sha256(&[&request.hash]),
            transactions: &transactions,
            certificates: &certificates,
        });
        for (index, rejection) in &executed.rejected {
            tx_results[places[*index]] = failure(code::of(rejection), rejection);
        }
        places.retain(|place| tx_results[*place].code == 0);
        for (place, receipt) in places.into_iter().zip(executed.log.iter().flat_map(|log| &log.receipts)) {
            if let Err(refusal) = &receipt.result {
                tx_results[place] = failure(code::REFUSED, refusal);
            }
        }
        if !changed.is_empty() {
            tracing::info!("{} validators vote from height {}", next.validators.len(), next.height() + 2);
        }
        let app_hash = next.app_hash().encode().into();
        *lock(&self.staged) = Some((next, executed));
        Ok(ResponseFinalizeBlock {
            tx_results,
            validator_updates: updates(changed),
            app_hash,
            ..Default::default()
        })
    }

    fn commit(&self) -> Result<ResponseCommit, Error> {
        let staged = lock(&self.staged).take();
        let (state, executed) =
            staged.ok_or_else(|| Error::Node("Commit came without FinalizeBlock".into()))?;
        self.store.commit(&state, &executed)?;
        let (height, Retention { snapshot_interval, keep_blocks, .. }) = (state.height(), self.retention);
        if height.is_multiple_of(snapshot_interval) {
            self.shelf.take(state.ledger.clone());
        }
        *lock(&self.committed) = Some(Arc::new(state));
        let retain_height = match keep_blocks {
            0 => 0,
            keep => (height + 1).saturating_sub(keep).min(self.shelf.oldest().unwrap_or(height)),
        };
        Ok(ResponseCommit { retain_height: retain_height.cast_signed() })
    }

    fn offer_snapshot(&self, request: &RequestOfferSnapshot) -> OfferResult {
        let mut import = lock(&self.import);
        *import = None;
        match &request.snapshot {
            Some(snapshot) if snapshot.format != snapshots::FORMAT => OfferResult::RejectFormat,
            // A crash can come between our loading a snapshot and the node's noting it. Then it asks again.
            Some(snapshot) if self.state().is_none_or(|state| state.height() <= snapshot.height) => {
                *import = Import::start(snapshot, &request.app_hash);
                if import.is_some() { OfferResult::Accept } else { OfferResult::Reject }
            }
            _ => OfferResult::Reject,
        }
    }

    fn apply_chunk(&self, request: RequestApplySnapshotChunk) -> Result<ResponseApplySnapshotChunk, Error> {
        let only =
            |result: ChunkResult| ResponseApplySnapshotChunk { result: result.into(), ..Default::default() };
        let mut slot = lock(&self.import);
        let Some(import) = slot.take() else { return Ok(only(ChunkResult::RejectSnapshot)) };
        Ok(match import.apply(&request.chunk, &self.verifiers) {
            Applied::More(import) => {
                *slot = Some(import);
                only(ChunkResult::Accept)
            }
            Applied::WrongChunk(import) => {
                *slot = Some(import);
                let (refetch_chunks, reject_senders) = (vec![request.index], vec![request.sender]);
                ResponseApplySnapshotChunk { refetch_chunks, reject_senders, ..only(ChunkResult::Retry) }
            }
            Applied::FalseSnapshot(why) => {
                tracing::warn!("refusing a snapshot: {why}");
                only(ChunkResult::RejectSnapshot)
            }
            Applied::Done(state) => {
                tracing::info!("loaded the snapshot of height {}", state.height());
                self.replace(*state)?;
                only(ChunkResult::Accept)
            }
        })
    }
}

impl History for App {
    fn logs(&self, heights: RangeInclusive<u64>) -> Result<Vec<PackedLog>, String> {
        self.store.logs(heights).map_err(|error| error.to_string())
    }

    fn height_of(&self, tx: &TxId) -> Option<u64> {
        self.store.height_of(tx).inspect_err(|error| tracing::warn!("cannot look up {tx}: {error}")).ok()?
    }

    fn is_pending(&self, tx: &TxId) -> bool {
        self.mempool.was_admitted(tx)
    }
}

const NO_STATE: &str = "this node has no ledger yet";

fn failure(code: u32, why: &dyn std::fmt::Display) -> ExecTxResult {
    ExecTxResult { code, log: why.to_string(), ..Default::default() }
}

fn updates(powers: Updates) -> Vec<ValidatorUpdate> {
    let update = |(key, power): (ducat_contracts::Account, u64)| ValidatorUpdate {
        pub_key: Some(PublicKey { sum: Some(public_key::Sum::Ed25519(key.0.to_vec())) }),
        // The ledger keeps the total within CometBFT's limit.
        power: power.cast_signed(),
    };
    powers.into_iter().map(update).collect()
}
