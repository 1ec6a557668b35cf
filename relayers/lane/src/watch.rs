//! What a source's relayer concludes, over time, from the destination's reports.

use std::time::Duration;

/// How long the destination may be ahead of a healthy source before that counts as forgery.
const LONGEST_LAG: Duration = Duration::from_secs(30);
/// How long the destination may starve before a relayer pays to prove the lane anew.
const FIRST_PATIENCE: Duration = Duration::from_secs(12);
const LONGEST_PATIENCE: Duration = Duration::from_secs(3600);

/// Whether the destination has consumed messages that the source never sent.
#[derive(Clone, Debug, Default)]
pub struct ForgeryWatch {
    /// Since when the destination claims more messages than the source has sent.
    overtaken: Option<Duration>,
    forged: bool,
}

impl ForgeryWatch {
    /// Takes what the destination's relayers vouch for: that its cursor `is_ahead` of the source's count,
    /// and that its head `differs` from the source's at the same place.
    pub fn observe(&mut self, now: Duration, is_ahead: bool, differs: bool) {
        self.overtaken = is_ahead.then(|| self.overtaken.unwrap_or(now));
        self.forged = differs || self.overtaken.is_some_and(|since| now.saturating_sub(since) > LONGEST_LAG);
    }

    pub fn is_forged(&self) -> bool {
        self.forged
    }
}

/// When to publish a lane's head again, for a destination that gets no proof of its next message.
///
/// A block's certificate may fall short of the destination's stake table, and a deposit may be buried in
/// a huge transaction. Then the head in a later block proves it instead.
#[derive(Clone, Debug, Default)]
pub struct Starvation {
    /// At which message the destination starves, since when, and how long to bear it.
    stuck: Option<(u64, Duration, Duration)>,
}

impl Starvation {
    /// Notes that the destination lacks message `cursor`, and says whether it has done so for too long.
    pub fn is_overdue(&mut self, now: Duration, cursor: u64) -> bool {
        self.stuck.take_if(|(at, ..)| *at != cursor);
        let (_, since, patience) = *self.stuck.get_or_insert((cursor, now, FIRST_PATIENCE));
        now.saturating_sub(since) > patience
    }

    /// Each publication costs a fee, so the next one for the same message waits twice as long.
    pub fn republished(&mut self, now: Duration) {
        if let Some((_, since, patience)) = &mut self.stuck {
            (*since, *patience) = (now, (*patience * 2).min(LONGEST_PATIENCE));
        }
    }

    /// The destination has what it needs.
    pub fn end(&mut self) {
        self.stuck = None;
    }
}
