//! The transfers that the API serves, by id, account, lane and order of change.

use std::collections::BTreeSet;

use ducat_adapter::{Origin, Receipt};
use ducat_api::TransferStatus;
use ducat_contracts::{Account, ChainId, Event, Kind, Message};
use ducat_lane::{decode, encode};
use redb::{ReadTransaction, ReadableTable, Table, TableDefinition, WriteTransaction};

use super::{LaneId, META, Record, Result, load};

/// By ordinal: the order in which this node first saw them.
const RECORDS: TableDefinition<u64, &[u8]> = TableDefinition::new("transfers");
const BY_ID: TableDefinition<&[u8], u64> = TableDefinition::new("transfers by id");
/// A refund's message leads to the transfer that it answers.
const BY_MESSAGE: TableDefinition<(u128, u64), u64> = TableDefinition::new("transfers by message");
const BY_ACCOUNT: TableDefinition<(&[u8; 32], u64), ()> = TableDefinition::new("transfers by account");
/// Each stage reached, from 1: the transfer's ordinal and the stage's index.
const CHANGES: TableDefinition<u64, (u64, u8)> = TableDefinition::new("changes");
/// A destination's events about messages that the source has not shown yet.
const EARLY: TableDefinition<(u128, u64), &[u8]> = TableDefinition::new("early events");
/// For each lane, how many messages were seen sent, and how many are marked as relayed.
const MARKS: TableDefinition<u128, (u64, u64)> = TableDefinition::new("lane marks");

/// The most transfers that one call prunes, so that it holds up no scan for long.
const PRUNE_STEP: usize = 20_000;

/// Changes the transfers within one transaction.
pub struct Writer<'t> {
    write: &'t WriteTransaction,
    indexed: &'t BTreeSet<ChainId>,
    now: u64,
    next_ordinal: u64,
    last_change: u64,
    records: Table<'t, u64, &'static [u8]>,
    by_id: Table<'t, &'static [u8], u64>,
    by_message: Table<'t, (u128, u64), u64>,
    by_account: Table<'t, (&'static [u8; 32], u64), ()>,
    changes: Table<'t, u64, (u64, u8)>,
    early: Table<'t, (u128, u64), &'static [u8]>,
    marks: Table<'t, u128, (u64, u64)>,
}

impl<'t> Writer<'t> {
    pub(super) fn new(write: &'t WriteTransaction, indexed: &'t BTreeSet<ChainId>, now: u64) -> Result<Self> {
        let meta = write.open_table(META)?;
        Ok(Self {
            write,
            indexed,
            now,
            next_ordinal: counter(&meta, "next ordinal")?,
            last_change: counter(&meta, "last change")?,
            records: write.open_table(RECORDS)?,
            by_id: write.open_table(BY_ID)?,
            by_message: write.open_table(BY_MESSAGE)?,
            by_account: write.open_table(BY_ACCOUNT)?,
            changes: write.open_table(CHANGES)?,
            early: write.open_table(EARLY)?,
            marks: write.open_table(MARKS)?,
        })
    }

    pub(super) fn finish(self) -> Result<()> {
        let mut meta = self.write.open_table(META)?;
        meta.insert("next ordinal", self.next_ordinal)?;
        meta.insert("last change", self.last_change)?;
        Ok(())
    }

    pub(super) fn apply(&mut self, chain: ChainId, receipt: &Receipt) -> Result<()> {
        let mut deposits = 0;
        for event in &receipt.events {
            match event {
                Event::Sent { destination, message, .. } => {
                    let lane = LaneId { source: chain, destination: *destination };
                    let relayed = self.marks(lane)?.1;
                    self.marks.insert(lane.key(), (message.seq.saturating_add(1), relayed))?;
                    if matches!(message.kind, Kind::Transfer { .. }) {
                        let tx = &receipt.origin.tx;
                        let id = if deposits == 0 { tx.clone() } else { format!("{tx}-{deposits}") };
                        self.commit(id, lane, message, &receipt.origin)?;
                        deposits += 1;
                    }
                }
                Event::Consumed { source, message: Message { seq, .. }, .. }
                | Event::Settled { source, seq, .. }
                | Event::Evicted { source, seq, .. }
                | Event::Voided { source, seq } => {
                    self.arrive(
                        LaneId { source: *source, destination: chain },
                        *seq,
                        event,
                        &receipt.origin,
                    )?;
                }
                _ => {}
            }
        }
        Ok(())
    }

    /// Records a deposit that a chain's node has taken, unless the chain has shown it already.
    pub fn submit(&mut self, mut record: Record) -> Result<()> {
        if self.by_id.get(record.id.as_bytes())?.is_none() {
            record.reach(TransferStatus::Submitted, self.now, None);
            self.create(&record)?;
        }
        Ok(())
    }

    /// Records that the source chain dropped or refused a submitted deposit.
    pub fn fail(&mut self, id: &str, reason: String) -> Result<()> {
        let Some(ordinal) = self.by_id.get(id.as_bytes())?.map(|found| found.value()) else { return Ok(()) };
        self.modify(ordinal, |record, now| {
            if record.status() == TransferStatus::Submitted {
                record.note = Some(reason);
                record.reach(TransferStatus::Failed, now, None);
            }
        })
    }

    /// Records that the destination's relayers hold the first `count` messages of a lane.
    pub fn relay(&mut self, lane: LaneId, count: u64) -> Result<()> {
        let (sent, relayed) = self.marks(lane)?;
        for seq in relayed..count.min(sent) {
            if let Some(ordinal) = self.find(lane, seq)? {
                self.modify(ordinal, |record, now| record.reach(TransferStatus::Relayed, now, None))?;
            }
        }
        self.marks.insert(lane.key(), (sent, relayed.max(count.min(sent))))?;
        Ok(())
    }

    /// Forgets the oldest transfers beyond the newest `keep`, but none that is still owed.
    pub fn prune(&mut self, keep: u64) -> Result<()> {
        let horizon = self.next_ordinal.saturating_sub(keep);
        let mut finished = Vec::new();
        for found in self.records.range(..horizon)? {
            let (ordinal, bytes) = found?;
            let record: Record = decode(bytes.value())?;
            let settled = record.status().is_at_rest() && record.waiting.is_none();
            if settled || !record.is_in_lane() || !self.indexed.contains(&record.destination) {
                finished.push((ordinal.value(), record));
            }
            if finished.len() == PRUNE_STEP {
                break;
            }
        }
        for (ordinal, record) in finished {
            self.records.remove(ordinal)?;
            self.by_id.remove(record.id.as_bytes())?;
            if record.is_in_lane() {
                self.by_message.remove((record.lane().key(), record.message.seq))?;
            }
            if let Some(refund) = &record.refund {
                self.by_message.remove((record.lane().reverse().key(), refund.seq))?;
            }
            for account in [&record.message.sender, &record.message.recipient] {
                self.by_account.remove((&account.0, ordinal))?;
            }
        }
        // A transfer goes through about four stages.
        let first_kept = self.last_change.saturating_sub(keep.saturating_mul(4));
        Ok(self.changes.retain_in(..first_kept, |_, _| false)?)
    }

    fn marks(&self, lane: LaneId) -> Result<(u64, u64)> {
        Ok(self.marks.get(lane.key())?.map_or((0, 0), |marks| marks.value()))
    }

    fn find(&self, lane: LaneId, seq: u64) -> Result<Option<u64>> {
        Ok(self.by_message.get((lane.key(), seq))?.map(|ordinal| ordinal.value()))
    }

    fn commit(&mut self, id: String, lane: LaneId, message: &Message, origin: &Origin) -> Result<()> {
        let place = Some((origin.clone(), false));
        let submitted = self.by_id.get(id.as_bytes())?.map(|found| found.value());
        let ordinal = if let Some(ordinal) = submitted {
            self.modify(ordinal, |record, now| {
                (record.message, record.note) = (message.clone(), None);
                record.reach(TransferStatus::Committed, now, place);
            })?;
            ordinal
        } else {
            let mut record = Record::new(id, lane, message.clone());
            record.reach(TransferStatus::Committed, self.now, place);
            self.create(&record)?
        };
        let key = (lane.key(), message.seq);
        self.by_message.insert(key, ordinal)?;
        let early = self.early.remove(key)?.map(|bytes| decode::<Vec<(Event, Origin)>>(bytes.value()));
        for (event, origin) in early.transpose()?.unwrap_or_default() {
            self.modify(ordinal, |record, now| record.apply(&event, &origin, true, now))?;
        }
        Ok(())
    }

    /// Takes a destination's event about message `seq` of `lane`.
    fn arrive(&mut self, lane: LaneId, seq: u64, event: &Event, origin: &Origin) -> Result<()> {
        let key = (lane.key(), seq);
        if let Event::Consumed { message, .. } = event {
            let ordinal = match message.kind {
                Kind::Refund { of, .. } => self.find(lane.reverse(), of)?,
                Kind::Transfer { .. } if self.indexed.contains(&lane.source) => None,
                Kind::Transfer { .. } => {
                    // Without the source, the transaction's id is unknown.
                    let id = format!("{}:{seq}", hex::encode(&lane.key().to_be_bytes()[4..12]));
                    Some(self.create(&Record::new(id, lane, message.clone()))?)
                }
                Kind::KeepAlive | Kind::Handover => return Ok(()),
            };
            if let Some(ordinal) = ordinal {
                self.by_message.insert(key, ordinal)?;
            }
        }
        if let Some(ordinal) = self.find(lane, seq)? {
            return self
                .modify(ordinal, |record, now| record.apply(event, origin, record.lane() == lane, now));
        }
        if self.indexed.contains(&lane.source) && seq >= self.marks(lane)?.0 {
            let mut early: Vec<(Event, Origin)> = load(&self.early, key)?.unwrap_or_default();
            early.push((event.clone(), origin.clone()));
            self.early.insert(key, &encode(&early)[..])?;
        }
        Ok(())
    }

    fn create(&mut self, record: &Record) -> Result<u64> {
        let ordinal = self.next_ordinal;
        self.next_ordinal += 1;
        self.by_id.insert(record.id.as_bytes(), ordinal)?;
        for account in [&record.message.sender, &record.message.recipient] {
            self.by_account.insert((&account.0, ordinal), ())?;
        }
        self.save(ordinal, record, 0)?;
        Ok(ordinal)
    }

    fn modify(&mut self, ordinal: u64, change: impl FnOnce(&mut Record, u64)) -> Result<()> {
        let Some(mut record): Option<Record> = load(&self.records, ordinal)? else { return Ok(()) };
        let known = record.stages.len();
        change(&mut record, self.now);
        self.save(ordinal, &record, known)
    }

    /// Writes a record, and a change for each of its stages from `first_new`.
    fn save(&mut self, ordinal: u64, record: &Record, first_new: usize) -> Result<()> {
        for stage in first_new..record.stages.len() {
            self.last_change += 1;
            self.changes.insert(self.last_change, (ordinal, stage as u8))?;
        }
        self.records.insert(ordinal, &encode(record)[..])?;
        Ok(())
    }
}

fn counter(meta: &impl ReadableTable<&'static str, u64>, name: &str) -> Result<u64> {
    Ok(meta.get(name)?.map_or(0, |value| value.value()))
}

/// The transfers as they were stored at one moment.
pub struct TransferReader {
    read: ReadTransaction,
}

impl TransferReader {
    pub(super) fn new(read: ReadTransaction) -> Self {
        Self { read }
    }

    pub fn get(&self, id: &str) -> Result<Option<Record>> {
        let Some(ordinal) = self.read.open_table(BY_ID)?.get_owned(id.as_bytes())? else { return Ok(None) };
        load(&self.read.open_table(RECORDS)?, ordinal.value())
    }

    /// Up to `limit` transfers older than the ordinal `before`, newest first: all of them, or one account's.
    pub fn page(&self, account: Option<&Account>, before: u64, limit: usize) -> Result<Vec<(u64, Record)>> {
        match account {
            Some(account) => {
                let found =
                    self.read.open_table(BY_ACCOUNT)?.range_owned((&account.0, 0)..(&account.0, before))?;
                self.records(found.rev().take(limit).map(|found| Ok(found?.0.value().1)))
            }
            None => {
                let found = self.read.open_table(RECORDS)?.range_owned(..before)?;
                self.records(found.rev().take(limit).map(|found| Ok(found?.0.value())))
            }
        }
    }

    /// The same for the deposits of one source transaction.
    pub fn of_transaction(&self, tx: &str, before: u64, limit: usize) -> Result<Vec<(u64, Record)>> {
        // Their ids are `tx` and `tx-N`, and '.' is the byte after '-'.
        let end = format!("{tx}.");
        let found = self.read.open_table(BY_ID)?.range_owned(tx.as_bytes()..end.as_bytes())?;
        let ordinals = found.map(|found| Ok(found?.1.value())).collect::<Result<BTreeSet<u64>>>()?;
        self.records(ordinals.range(..before).rev().take(limit).copied().map(Ok))
    }

    /// How many transfers it has ever stored.
    pub fn created(&self) -> Result<u64> {
        counter(&self.read.open_table(META)?, "next ordinal")
    }

    /// The numbers of the oldest change that is kept, and of the newest.
    pub fn change_span(&self) -> Result<(u64, u64)> {
        let last = counter(&self.read.open_table(META)?, "last change")?;
        Ok((self.read.open_table(CHANGES)?.first()?.map_or(last + 1, |(number, _)| number.value()), last))
    }

    /// Up to `limit` changes after number `after`, each with its transfer cut back to that stage.
    /// One that was pruned has none.
    pub fn changes(&self, after: u64, limit: usize) -> Result<Vec<(u64, Option<Record>)>> {
        let records = self.read.open_table(RECORDS)?;
        let found = self.read.open_table(CHANGES)?.range_owned(after.saturating_add(1)..)?;
        let expand = |(number, (ordinal, stage)): (u64, (u64, u8))| {
            let mut record: Option<Record> = load(&records, ordinal)?;
            record.iter_mut().for_each(|record| record.stages.truncate(usize::from(stage) + 1));
            Ok((number, record))
        };
        found
            .take(limit)
            .map(|found| found.map(|(key, value)| expand((key.value(), value.value())))?)
            .collect()
    }

    fn records(&self, ordinals: impl Iterator<Item = Result<u64>>) -> Result<Vec<(u64, Record)>> {
        let (table, mut records) = (self.read.open_table(RECORDS)?, Vec::new());
        for ordinal in ordinals {
            let ordinal = ordinal?;
            records.extend(load(&table, ordinal)?.map(|record| (ordinal, record)));
        }
        Ok(records)
    }
}
