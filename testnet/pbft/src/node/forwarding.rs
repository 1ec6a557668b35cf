//! Getting transactions into the mempool, and from there to the primary.
//!
//! A transaction goes to the primary alone, which is all that a healthy chain needs. If it is still waiting a
//! little later it goes to every replica, so that all of them start to time the primary.

use std::{sync::Arc, time::Duration};

use bytes::Bytes;
use ducat_ledger::{Transaction, Verified};
use ducat_net::{Event, Inbox, lock};
use ducat_pbft::api::{Admission, MAX_BATCH};
use tokio::time::{Instant, MissedTickBehavior};

use super::shared::{Shared, TRANSACTIONS};

/// How much of the mempool is offered again at a time. The largest transaction fits.
const RESEND_BYTES: usize = 1 << 20;

/// Reads a list of transactions. Its length is checked first, as an empty one takes more memory than bytes.
pub(super) fn decode_batch(bytes: &[u8]) -> Option<Vec<Bytes>> {
    let (count, _) = ducat_codec::take::<usize>(bytes).ok()?;
    (count <= MAX_BATCH).then(|| ducat_codec::decode(bytes).ok())?
}

/// Checks transactions and adds them to the mempool. It takes CPU time.
pub(super) fn admit(shared: &Shared, batch: &[Bytes]) -> Vec<Admission> {
    let mempool = lock(&shared.mempool);
    let settle = |signed: &Bytes| match mempool.verified(signed) {
        Some(_) => Some(Admission::Accepted),
        None => (!mempool.has_room(signed)).then_some(Admission::Full),
    };
    let settled: Vec<_> = batch.iter().map(settle).collect();
    drop(mempool);
    let fresh = batch.iter().zip(&settled).filter(|(_, settled)| settled.is_none());
    let fresh: Vec<_> = fresh.map(|(signed, _)| signed).collect();
    let checked = Verified::check_all(&shared.chain, &fresh);

    let mut mempool = lock(&shared.mempool);
    let mut inserted = fresh.into_iter().zip(checked).map(|(signed, checked)| match checked {
        Ok(verified) => mempool.insert(signed.clone(), verified),
        Err(rejection) => Admission::Rejected(rejection),
    });
    let admissions = settled.into_iter().filter_map(|settled| settled.or_else(|| inserted.next())).collect();
    shared.work.notify_one();
    admissions
}

/// Takes a client's transactions.
pub(super) fn submit(shared: &Shared, batch: &[Bytes]) -> Vec<Admission> {
    let admissions = admit(shared, batch);
    let accepted = batch.iter().zip(&admissions).filter(|(_, admission)| **admission == Admission::Accepted);
    let accepted: Vec<_> = accepted.map(|(signed, _)| signed).collect();
    let primary = shared.published.borrow().progress.primary;
    if primary != shared.key && !accepted.is_empty() {
        shared.send(Some(primary), TRANSACTIONS, &accepted);
    }
    admissions
}

/// Takes what peers forward.
pub(super) async fn receive(shared: Arc<Shared>, mut inbox: Inbox) {
    while let Some(first) = inbox.recv().await {
        // Signatures are cheaper to check together, so small frames that have piled up make one batch.
        let (mut batch, mut size) = (Vec::new(), 0);
        for event in [first].into_iter().chain(std::iter::from_fn(|| inbox.try_recv())).take(MAX_BATCH) {
            if let Event::Frame { bytes, .. } = event {
                size += bytes.len();
                batch.extend(decode_batch(&bytes).unwrap_or_default());
            }
            if size >= RESEND_BYTES || batch.len() >= MAX_BATCH {
                break;
            }
        }
        let shared = shared.clone();
        if tokio::task::spawn_blocking(move || admit_forwarded(&shared, batch)).await.is_err() {
            return;
        }
    }
}

/// A backup is sent only what is overdue. Much of that is executed by now, and not worth a check of its signature.
fn admit_forwarded(shared: &Shared, mut batch: Vec<Bytes>) {
    if shared.published.borrow().progress.primary != shared.key {
        let ledger = lock(&shared.mempool).ledger().clone();
        batch.retain(|signed| {
            Transaction::peek(signed)
                .is_ok_and(|(id, transaction)| !ledger.has_executed(transaction.nonce, &id))
        });
    }
    if !batch.is_empty() {
        admit(shared, &batch);
    }
}

/// Passes on what is overdue, and at once what a new primary may lack.
pub(super) async fn resend(shared: Arc<Shared>) {
    let patience = Duration::from_millis(2 * shared.parameters.retry_ms);
    let mut published = shared.published.subscribe();
    let mut primary = published.borrow().progress.primary;
    let mut timer = tokio::time::interval(patience);
    timer.set_missed_tick_behavior(MissedTickBehavior::Delay);
    loop {
        let (to, before) = tokio::select! {
            now = timer.tick() => (None, now.checked_sub(patience).unwrap_or(now)),
            Ok(now) = published.wait_for(|now| now.progress.primary != primary) => (Some(now.progress.primary), Instant::now()),
        };
        primary = to.unwrap_or(primary);
        if primary != shared.key {
            let overdue = lock(&shared.mempool).overdue(before, RESEND_BYTES);
            overdue.chunks(MAX_BATCH).for_each(|batch| shared.send(to, TRANSACTIONS, &batch));
        }
    }
}
