//! The sending side of a lane: builds parcels from the store, and answers the peer's relayers.

use std::collections::BTreeSet;
use std::sync::{Arc, Mutex};

use ducat_adapter::ChainError;
use ducat_contracts::{Account, ChainId, Parcel, Proof};
use ducat_lane::{Control, LaneReport};
use ducat_net::lock;

use super::Relayer;
use super::signing::Signing;
use crate::parcels::{self, unavailable};
use crate::store::{LaneReader, StoredEntry};

/// What kind of proof is asked for.
#[derive(Clone, Copy, Default)]
pub struct Wanted {
    /// The newest there is, since an earlier one was not taken.
    pub fresh: bool,
    /// By signers of this epoch at the earliest.
    pub epoch: u64,
    /// The chain's own proof, or a checkpoint. By default, what the destination's relayers vouch for.
    pub native: Option<bool>,
}

/// One outbound lane.
pub struct Source {
    pub relayer: Arc<Relayer>,
    pub destination: ChainId,
    /// Whether the destination's relayers vouch that it verifies this chain's own proofs.
    pub native: Mutex<Option<bool>>,
    pub signing: Signing,
    /// Each peer gets one answer at a time, so that its requests cost a bounded amount.
    answering: Mutex<BTreeSet<(Account, Option<u64>)>>,
}

impl Source {
    pub fn new(relayer: Arc<Relayer>, destination: ChainId) -> Self {
        let (native, answering) = Default::default();
        Self { signing: Signing::new(relayer.clone(), destination), relayer, destination, native, answering }
    }

    pub fn reader(&self) -> Result<LaneReader, ChainError> {
        self.relayer.bridge.store.lane(self.relayer.outbound(self.destination)).map_err(unavailable)
    }

    /// Finds an entry by `find`, and joins it to a proof that the destination takes.
    pub async fn parcel(
        &self,
        find: impl FnOnce(&LaneReader) -> crate::store::Result<Option<StoredEntry>>,
        wanted: Wanted,
    ) -> Result<Parcel, ChainError> {
        let native = wanted.native.or(*lock(&self.native));
        let (stored, later) = {
            let lane = self.reader()?;
            let stored = find(&lane).map_err(unavailable)?;
            let stored = stored
                .ok_or_else(|| unavailable("this relayer has not read that entry, or has pruned it"))?;
            // A recovery can make the destination trust later signers than those of the entry.
            let is_early = wanted.epoch > stored.entry.epoch && native != Some(true);
            (stored, if is_early { lane.last_of_epoch(wanted.epoch).map_err(unavailable)? } else { None })
        };
        let (Relayer { bridge, home, .. }, by) = (&*self.relayer, later.unwrap_or_else(|| stored.clone()));
        let (parcel, _) =
            parcels::build(bridge, home, self.destination, &stored.entry, &by, wanted.fresh).await?;
        match (&parcel.proof, native) {
            (Proof::Checkpoint(_), _) | (_, Some(true)) => Ok(parcel),
            (_, Some(false)) => self.signing.certify(stored.entry, by).await,
            (_, None) => Err(unavailable("too few of the destination's relayers are connected")),
        }
    }

    /// Runs `work` unless the same kind of answer to `peer` is under way.
    fn answer<F>(self: &Arc<Self>, key: (Account, Option<u64>), work: impl FnOnce(Arc<Self>) -> F)
    where
        F: Future<Output = Result<(), ChainError>> + Send + 'static,
    {
        if lock(&self.answering).insert(key) {
            let (source, work) = (self.clone(), work(self.clone()));
            tokio::spawn(async move {
                if let Err(error) = work.await {
                    tracing::debug!(peer = ?key.0, "cannot answer: {error}");
                }
                lock(&source.answering).remove(&key);
            });
        }
    }

    pub fn serve_fetch(self: &Arc<Self>, peer: Account, seq: u64, wanted: Wanted) {
        self.answer((peer, None), |source| async move {
            let parcel = source.parcel(|lane| lane.containing(seq), wanted).await?;
            source.relayer.peers.send(&peer, &Control::Fetched { source: source.relayer.home.id(), parcel });
            Ok(())
        });
    }

    pub fn serve_sign(self: &Arc<Self>, peer: Account, entry: u64) {
        self.answer((peer, Some(entry % 16)), |source| async move {
            let stored = source.reader()?.entry(entry).map_err(unavailable)?;
            let signature =
                source.signing.endorse(stored.ok_or_else(|| unavailable("no such entry yet"))?).await?;
            source
                .relayer
                .peers
                .send(&peer, &Control::Share { destination: source.destination, entry, signature });
            Ok(())
        });
    }

    /// Brings a relayer of the destination up to this chain's epoch and roster, if it is behind.
    pub fn announce(self: &Arc<Self>, peer: Account, known: &LaneReport, fresh: bool) {
        let Some(snapshot) = self.relayer.home.snapshot() else { return };
        let Some(epochs) = known.lacks(snapshot.roster.epoch) else { return };
        // A new cluster does not know the destination's relayers yet, so it takes this one's word.
        let wanted = Wanted { fresh, epoch: 0, native: Some(known.native) };
        self.answer((peer, Some(u64::MAX)), |source| async move {
            for next in epochs {
                let parcel =
                    source.parcel(|lane| Ok(lane.handover(next)?.map(last_message_only)), wanted).await?;
                source.relayer.peers.send(&peer, &Control::Handover { source: snapshot.id, parcel });
            }
            source
                .relayer
                .peers
                .send(&peer, &Control::Roster { chain: snapshot.id, roster: snapshot.roster.clone() });
            Ok(())
        });
    }
}

pub fn last_message_only(stored: StoredEntry) -> StoredEntry {
    StoredEntry { entry: stored.entry.tail(), ..stored }
}
