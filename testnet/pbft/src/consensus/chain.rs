//! The decided part of the chain: execution, checkpoints and the blocks kept for peers.

use std::{collections::VecDeque, sync::Arc};

use bytes::Bytes;
use ducat_pbft::{Block, Digest, Epochs, Header, Validators};
use serde::{Deserialize, Serialize};

use super::{Application, Checkpoint, Decided, Genesis, Halt, Parameters};

/// No real height, view or count comes near this, so adding to one that is below it cannot overflow.
pub(super) const MAX_COUNT: u64 = 1 << 62;

/// All that the next header depends on. It is part of every checkpoint.
#[derive(Clone, Serialize, Deserialize)]
pub(super) struct Tip {
    pub height: u64,
    pub digest: Digest,
    pub time_ms: u64,
    /// Whether the next block should follow at once.
    pub urgent: bool,
    view: u64,
    /// The epoch and the validators of the next block.
    epoch: u64,
    validators: Validators,
    next_validators: Option<Validators>,
    results: Digest,
    blocks_since_checkpoint: u64,
    bytes_since_checkpoint: u64,
    checkpoint_size: u64,
}

pub(super) struct Chain<A> {
    pub id: Digest,
    pub parameters: Parameters,
    pub application: A,
    pub tip: Tip,
    /// May run ahead of the tip during a state transfer.
    pub epochs: Epochs,
    pub stable: Option<Arc<Checkpoint>>,
    /// The state after the tip and its chunks' digests, if the tip is a checkpoint.
    tentative: Option<(Bytes, Vec<Digest>)>,
    /// Reaches back to the stable checkpoint before the last, so a peer just behind needs no state transfer.
    history: VecDeque<Decided>,
}

pub(super) fn chunk_digest(chunk: &[u8]) -> Digest {
    Digest::of("ducat/pbft/chunk/1", [chunk])
}

impl<A: Application> Chain<A> {
    pub fn new(genesis: Genesis, application: A) -> Self {
        let Genesis { chain, validators, parameters } = genesis;
        let tip = Tip {
            height: 0,
            digest: chain,
            time_ms: 0,
            urgent: true,
            view: 0,
            epoch: 0,
            validators: validators.clone(),
            next_validators: None,
            results: chain,
            blocks_since_checkpoint: 0,
            bytes_since_checkpoint: 0,
            checkpoint_size: 0,
        };
        let epochs = Epochs::new(chain, validators);
        let history = VecDeque::new();
        Self { id: chain, parameters, application, tip, epochs, stable: None, tentative: None, history }
    }

    /// The height being decided.
    pub fn open_height(&self) -> u64 {
        self.tip.height + 1
    }

    pub fn epoch(&self) -> u64 {
        self.tip.epoch
    }

    pub fn validators(&self) -> &Validators {
        &self.tip.validators
    }

    pub fn next_validators(&self) -> Option<&Validators> {
        self.tip.next_validators.as_ref()
    }

    /// The view in which the open height starts.
    pub fn first_view(&self) -> u64 {
        self.tip.view + u64::from(self.open_height().is_multiple_of(self.parameters.term_blocks))
    }

    pub fn next_header(&self, view: u64, time_ms: u64, body: Digest) -> Header {
        Header {
            height: self.open_height(),
            epoch: self.tip.epoch,
            view,
            time_ms: time_ms.max(self.tip.time_ms),
            parent: self.tip.digest,
            body,
            results: self.tip.results,
            checkpoint: self.tentative.as_ref().map(|(_, chunks)| chunks.clone()).unwrap_or_default(),
            next_validators: self.tip.next_validators.clone(),
        }
    }

    fn follows(&self, header: &Header) -> bool {
        header.view < MAX_COUNT && *header == self.next_header(header.view, header.time_ms, header.body)
    }

    /// Whether `block` could be the next one, whatever the clock says.
    pub fn admits(&self, block: &Block) -> bool {
        self.follows(&block.header) && block.size() <= self.parameters.max_block_bytes && block.is_intact()
    }

    /// Executes the next block, and returns the checkpoint that it makes stable, if any.
    pub fn append(&mut self, decided: Decided) -> Result<Option<Arc<Checkpoint>>, Halt> {
        let header = &decided.block.header;
        if !self.follows(header) {
            return Err(Halt::Diverged { height: self.tip.height });
        }
        if let Some(validators) = self.tip.next_validators.take() {
            self.epochs.learn(&decided.certified_header());
            self.tip.validators = validators;
            self.tip.epoch += 1;
        }
        let stable = self.tentative.take().map(|(state, _)| self.stabilise(state, &decided));

        let outcome = self.application.execute(&decided);
        let tip = &mut self.tip;
        tip.height = header.height;
        tip.digest = decided.commit.ballot.block;
        tip.time_ms = header.time_ms;
        tip.view = header.view;
        tip.results = outcome.results;
        tip.next_validators = outcome.validators.filter(|next| *next != tip.validators);
        tip.urgent = outcome.awaited || tip.next_validators.is_some();
        tip.blocks_since_checkpoint += 1;
        tip.bytes_since_checkpoint += decided.block.size() as u64;
        // Waiting for as many bytes as the state has keeps the cost of snapshots in proportion to the traffic.
        if tip.blocks_since_checkpoint >= self.parameters.checkpoint_blocks
            || tip.bytes_since_checkpoint >= self.parameters.checkpoint_bytes.max(tip.checkpoint_size)
        {
            let mut state = ducat_codec::encode(&*tip);
            state.extend(self.application.snapshot());
            self.begin_checkpoint(state.into());
        }
        self.history.push_back(decided);
        Ok(stable)
    }

    fn begin_checkpoint(&mut self, state: Bytes) {
        self.tip.blocks_since_checkpoint = 0;
        self.tip.bytes_since_checkpoint = 0;
        self.tip.checkpoint_size = state.len() as u64;
        let chunks = state.chunks(self.parameters.max_block_bytes).map(chunk_digest).collect();
        self.tentative = Some((state, chunks));
    }

    fn stabilise(&mut self, state: Bytes, anchor: &Decided) -> Arc<Checkpoint> {
        let changes = self.epochs.changes_from(0).to_vec();
        let checkpoint = Arc::new(Checkpoint { changes, state, anchor: anchor.clone() });
        if let Some(previous) = self.stable.replace(checkpoint.clone()) {
            self.history.retain(|kept| kept.block.header.height >= previous.anchor.block.header.height);
        }
        checkpoint
    }

    /// Jumps to a checkpoint's state. Its anchor is the next block to append.
    pub fn restore(&mut self, state: Bytes) -> Result<(), Halt> {
        let (tip, snapshot): (Tip, _) =
            ducat_codec::take(&state).map_err(|error| Halt::Snapshot(error.to_string()))?;
        if tip.height.max(tip.view).max(tip.epoch) >= MAX_COUNT {
            return Err(Halt::Snapshot("its height, view or epoch is out of range".into()));
        }
        self.application.restore(snapshot).map_err(Halt::Snapshot)?;
        self.tip = tip;
        self.history.clear();
        self.begin_checkpoint(state);
        Ok(())
    }

    /// The kept blocks from `height` on; none if that one is pruned.
    pub fn blocks_from(&self, height: u64) -> impl Iterator<Item = &Decided> {
        let first = self.open_height() - self.history.len() as u64;
        self.history.iter().skip(height.checked_sub(first).map_or(usize::MAX, |skipped| skipped as usize))
    }

    /// The chunk of the stable checkpoint that has this digest.
    pub fn chunk(&self, digest: &Digest) -> Option<Bytes> {
        let Checkpoint { state, anchor, .. } = self.stable.as_deref()?;
        let index = anchor.block.header.checkpoint.iter().position(|chunk| chunk == digest)?;
        Some(state.slice_ref(state.chunks(self.parameters.max_block_bytes).nth(index)?))
    }
}
