//! A group's log: its records, and a checkpoint that says where a restart begins.
//!
//! Records are keyed in the order written. Each write ends with a checkpoint, so it costs no force.

use std::collections::{BTreeMap, VecDeque};
use std::ops::Range;
use std::path::PathBuf;

use bytes::{Buf, BufMut, Bytes};
use ducat_core::broadcast::group::{Channel, Delivery, Record};
use ducat_core::broadcast::{Group, Load};
use ducat_core::{Holdings, MAX_SEQUENCE, Run};

use crate::broadcast::Error;
use crate::log::{self, Log, Position, SharedLog};

/// The first byte of a checkpoint. That of a group's record is its version, which starts at 1.
const CHECKPOINT: u8 = 0;
const AGREED: u32 = u32::MAX;

/// A point in the deliveries that the application is past.
#[derive(Clone, Default)]
pub struct Checkpoint {
    /// A digest of the settings, and of this member's place.
    owner: u32,
    life: u64,
    position: u64,
    /// How many of this member's own messages came before it.
    own: u64,
    channels: BTreeMap<Channel, u64>,
}

impl Checkpoint {
    fn encode(&self) -> Bytes {
        let mut out = vec![CHECKPOINT];
        out.put_u32_le(self.owner);
        [self.life, self.position, self.own].into_iter().for_each(|number| out.put_u64_le(number));
        for (channel, next) in &self.channels {
            out.put_u32_le(if let Channel::From { member, .. } = channel { *member } else { AGREED });
            out.put_u64_le(*next);
        }
        out.into()
    }

    pub fn decode(mut bytes: &[u8]) -> Option<Self> {
        let owner = bytes.try_get_u32_le().ok()?;
        let [life, position, own] = [(); 3].map(|()| bytes.try_get_u64_le().ok());
        let mut channels = BTreeMap::new();
        while !bytes.is_empty() {
            let channel = match bytes.try_get_u32_le().ok()? {
                AGREED => Channel::Agreed,
                member => Channel::From { member, life: 0 },
            };
            channels.insert(channel, bytes.try_get_u64_le().ok()?);
        }
        let counts = [position?, own?].into_iter().chain(channels.values().copied());
        (counts.max()? <= MAX_SEQUENCE).then_some(Self {
            owner,
            life: life?,
            position: position?,
            own: own?,
            channels,
        })
    }

    pub fn resume(&self, group: &mut Group) {
        self.channels.iter().for_each(|(channel, next)| group.resume(*channel, *next));
        group.resume_numbering(self.own);
    }
}

/// What decides how long a record is needed.
enum Kept {
    Entries { channel: Channel, end: u64 },
    Pending { end: u64 },
}

/// A delivery that the application may not be past.
struct Handed {
    channel: Channel,
    positions: Range<u64>,
    messages: u64,
    own: u64,
}

pub struct Journal {
    log: SharedLog,
    me: usize,
    index: Index,
    checkpoint: Checkpoint,
    handed: VecDeque<Handed>,
}

#[derive(Default)]
struct Index {
    next_key: u64,
    kept: VecDeque<(u64, Kept)>,
    /// The key and place of each run, by its channel and its end.
    runs: BTreeMap<(Channel, u64), (u64, Position)>,
    latest_vote: Option<u64>,
}

impl Index {
    fn note(&mut self, key: u64, position: Position, record: &Record) {
        match record {
            Record::Entries { channel, run } => {
                self.runs.insert((*channel, run.end()), (key, position));
                self.kept.push_back((key, Kept::Entries { channel: *channel, end: run.end() }));
            }
            Record::Pending(run) => self.kept.push_back((key, Kept::Pending { end: run.end() })),
            Record::Vote { .. } => self.latest_vote = Some(key),
        }
    }
}

impl Journal {
    /// Restores `group` from `dir`. A new log takes `life`. It blocks.
    pub fn open(
        dir: PathBuf,
        options: log::Options,
        owner: u32,
        life: u64,
        me: usize,
        mut group: Group,
    ) -> Result<(Self, Group), Error> {
        let (mut index, mut records) = (Index::default(), Vec::new());
        let mut checkpoint = None;
        let mut log = Log::open(&dir, options, |key, position, bytes| {
            index.next_key = key + 1;
            match bytes {
                [CHECKPOINT, rest @ ..] => checkpoint = Checkpoint::decode(rest),
                _ => records.push((key, position)),
            }
        })?;
        if index.next_key == 0 {
            // The life is on disk before any peer hears of it.
            log.append(
                0,
                &[checkpoint.insert(Checkpoint { owner, life, ..Checkpoint::default() }).encode()],
            )?;
            log.force()?;
            index.next_key = 1;
        }
        let Some(checkpoint) = checkpoint.filter(|checkpoint| checkpoint.owner == owner) else {
            let why = format!("{} holds the log of another member, or of other settings", dir.display());
            return Err(Error::Settings(why));
        };
        checkpoint.resume(&mut group);
        for (key, position) in records {
            let record = decode(log.read(position)?.into())?;
            index.note(key, position, &record);
            if !matches!(&record, Record::Pending(run) if run.end() <= checkpoint.own) {
                group.restore(record);
            }
        }
        Ok((Self { log: SharedLog::new(log)?, me, index, checkpoint, handed: VecDeque::new() }, group))
    }

    pub fn life(&self) -> u64 {
        self.checkpoint.life
    }

    /// The position of the first delivery after [`Self::open`].
    pub fn start(&self) -> u64 {
        self.checkpoint.position
    }

    pub async fn close(&self) -> Result<(), Error> {
        Ok(self.log.close().await?)
    }

    /// Puts unordered deliveries in the order of the log, which a restart finds again.
    pub fn arrange(&self, ready: &mut [Delivery]) {
        if ready.first().is_some_and(|first| first.channel != Channel::Agreed) {
            ready.sort_by_key(|it| self.index.runs.get(&(it.channel, it.positions.end)).map(|(key, _)| *key));
        }
    }

    pub fn delivering(&mut self, Delivery { channel, positions, messages }: &Delivery) {
        let own = messages.iter().filter(|(sender, _)| *sender == self.me).count() as u64;
        let (channel, positions, messages) = (*channel, positions.clone(), messages.len() as u64);
        self.handed.push_back(Handed { channel, positions, messages, own });
    }

    /// Forces `records`, and drops what neither a member nor the application from `floor` on can need.
    pub async fn store(&mut self, records: &[Record], floor: u64, group: &Group) -> Result<(), Error> {
        self.advance(floor);
        let payloads = records.iter().map(Record::to_bytes).chain([self.checkpoint.encode()]);
        let first = self.index.next_key;
        let keyed = payloads.zip(first..).map(|(bytes, key)| log::Record { key, parts: vec![bytes] });
        let positions = self.log.append(keyed.collect()).await?;
        self.index.next_key += positions.len() as u64;
        for ((record, position), key) in records.iter().zip(positions).zip(first..) {
            self.index.note(key, position, record);
        }
        self.prune(group);
        Ok(())
    }

    pub async fn load(&self, channel: Channel, load: &Load) -> Result<Vec<Run>, Error> {
        let (mut runs, mut bytes) = (Vec::new(), 0);
        for (&(_, end), (_, position)) in
            self.index.runs.range((channel, load.range.start + 1)..=(channel, u64::MAX))
        {
            if let Record::Entries { run, .. } = decode(self.log.read(*position).await?)? {
                bytes += run.data().len() + size_of::<Run>();
                runs.push(run);
            }
            if end >= load.range.end || bytes >= load.max_bytes {
                break;
            }
        }
        Ok(runs)
    }

    /// Unordered deliveries may leave gaps in a channel, and the checkpoint stops only where there is none.
    fn advance(&mut self, floor: u64) {
        let (mut position, mut count) = (self.checkpoint.position, 0);
        let mut channels = BTreeMap::new();
        for (index, handed) in self.handed.iter().enumerate() {
            position += handed.messages;
            if position > floor {
                break;
            }
            let start =
                || Holdings::below(self.checkpoint.channels.get(&handed.channel).copied().unwrap_or(0));
            channels.entry(handed.channel).or_insert_with(start).insert(handed.positions.clone());
            if channels.values().all(|had| had.beyond().is_empty()) {
                count = index + 1;
            }
        }
        for Handed { channel, positions, messages, own } in self.handed.drain(..count) {
            let next = self.checkpoint.channels.entry(channel).or_default();
            *next = positions.end.max(*next);
            self.checkpoint.position += messages;
            self.checkpoint.own += own;
        }
    }

    fn prune(&mut self, group: &Group) {
        let Self { index, checkpoint, .. } = self;
        let is_spent = |(_, kept): &mut (u64, Kept)| match *kept {
            Kept::Pending { end } => end <= checkpoint.own,
            Kept::Entries { channel, end } => {
                let passed = checkpoint.channels.get(&channel).copied().unwrap_or(0);
                // A restart reads the last agreed batch again, for the marks that it carries.
                end + u64::from(channel == Channel::Agreed) <= passed && end <= group.everywhere(channel)
            }
        };
        while let Some((_, kept)) = index.kept.pop_front_if(is_spent) {
            if let Kept::Entries { channel, end } = kept {
                index.runs.remove(&(channel, end));
            }
        }
        let needed = index.kept.front().map(|(key, _)| *key).into_iter().chain(index.latest_vote);
        self.log.prune(needed.fold(index.next_key - 1, Ord::min));
    }
}

fn decode(bytes: Bytes) -> Result<Record, Error> {
    Record::decode(bytes).map_err(|error| Error::Transport(format!("cannot read the log: {error}")))
}
