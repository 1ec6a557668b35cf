use super::Trial;

/// A log of checksummed records. Only what was synced is sure to survive a crash.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Disk<R> {
    synced: Vec<R>,
    unsynced: Vec<R>,
}

impl<R> Default for Disk<R> {
    fn default() -> Self {
        Self { synced: Vec::new(), unsynced: Vec::new() }
    }
}

impl<R> Disk<R> {
    pub fn append(&mut self, record: R) {
        self.unsynced.push(record);
    }

    /// Completes a forced write. Call it from a later task, so that a crash can come between.
    pub fn sync(&mut self) {
        self.synced.append(&mut self.unsynced);
    }

    /// Loses the unsynced write, tears it after some record, or happens to keep it.
    pub fn crash(&mut self, trial: &mut Trial) {
        let written = self.unsynced.len();
        let kept = trial.rng.index(written + 1);
        if kept < written {
            trial.fault(if kept == 0 { "lost_write" } else { "torn_write" });
        }
        self.synced.extend(self.unsynced.drain(..).take(kept));
    }

    /// Loses everything.
    pub fn wipe(&mut self, trial: &mut Trial) {
        trial.fault("disk_loss");
        self.synced.clear();
        self.unsynced.clear();
    }

    /// Prunes the synced records.
    pub fn retain(&mut self, keep: impl FnMut(&R) -> bool) {
        self.synced.retain(keep);
    }

    /// What a restart would find for certain.
    pub fn synced(&self) -> &[R] {
        &self.synced
    }
}
