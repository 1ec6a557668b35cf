//! One member of one topic: its machine, joined to the mesh, a ring, a log and the application.

use std::{
    future::poll_fn,
    rc::Rc,
    task::Poll,
    time::{Duration, Instant},
};

use ducat_core::ring::{
    self,
    topic::{Content, Packet, Topic},
};
use ducat_net::{
    Event, Inbox, Mesh, PeerKey,
    broadcast::{Error, Port, Settings, View},
};
use serde::{Deserialize, Serialize};

use super::{Digest, VERSION, failure, journal::Journal, thread::Desk, unpack, wiring::Wiring};
use crate::handshake::Greeting;

/// How many of the mesh's events one topic takes before the others have their turn.
const EVENTS_IN_PASS: usize = 256;

/// On the mesh, this follows the version and the digest of the group's terms.
#[derive(Serialize, Deserialize)]
pub(super) enum Frame {
    Topic(Packet),
    Greeting {
        view: u64,
        greeting: Greeting,
    },
    /// Spares the others the wait for a silence.
    Goodbye,
}

/// A member on its way to the polling thread.
pub(super) struct Job {
    pub settings: Settings,
    /// Of all that must be the same at every member.
    pub terms: Digest,
    pub ring: ring::Config,
    pub topic: Topic,
    pub journal: Option<Journal>,
    pub mesh: Mesh,
    pub inbox: Inbox,
    pub port: Port,
}

pub(super) struct Driver {
    job: Job,
    desk: Rc<Desk>,
    started: Instant,
}

/// Lets the thread serve the other topics, and sleep if none is busy.
async fn next_pass() {
    let mut has_waited = false;
    poll_fn(|_| if std::mem::replace(&mut has_waited, true) { Poll::Ready(()) } else { Poll::Pending }).await;
}

impl Driver {
    pub fn new(job: Job, desk: Rc<Desk>) -> Self {
        Self { job, desk, started: Instant::now() }
    }

    pub async fn run(mut self) -> Result<(), Error> {
        while !self.job.port.events.is_closed() {
            // Read once for the pass, so that room which comes meanwhile is not slept through.
            let is_full = self.job.port.events.is_full();
            let is_busy = self.step(is_full)?;
            self.desk.is_busy.set(is_busy);
            if is_busy {
                next_pass().await;
                continue;
            }
            let Job { inbox, port: Port { outgoing, events }, topic, .. } = &mut self.job;
            tokio::select! {
                biased;
                () = events.closed() => {}
                event = inbox.recv() => self.hear(event.ok_or_else(|| failure("the mesh is closed"))?)?,
                Some(payload) = outgoing.recv(), if !is_full && topic.has_room() => topic.publish(payload),
                () = events.room(), if is_full => {}
                () = next_pass() => continue,
            }
            self.desk.is_busy.set(true);
            next_pass().await;
        }
        Ok(())
    }

    /// Runs each stage once, over all that is ready. Returns whether anything happened.
    fn step(&mut self, is_full: bool) -> Result<bool, Error> {
        let (now, desk) = (self.started.elapsed(), self.desk.clone());
        let mut is_busy = false;
        for _ in 0..EVENTS_IN_PASS {
            let Some(event) = self.job.inbox.try_recv() else { break };
            self.hear(event)?;
            is_busy = true;
        }
        let mut wiring = desk.wiring.borrow_mut();
        self.follow_view(&mut wiring, now)?;
        // A lone member never runs out of room, so it takes only what waits now.
        for _ in 0..self.job.port.outgoing.len() {
            let has_room = !is_full && self.job.topic.has_room();
            let Some(Ok(payload)) = has_room.then(|| self.job.port.outgoing.try_recv()) else { break };
            self.job.topic.publish(payload);
            is_busy = true;
        }
        let mut wiring = wiring.as_mut().filter(|wiring| wiring.is_in_use);
        if let Some(wiring) = &mut wiring {
            is_busy |= self.exchange(wiring, is_full, now);
        }
        // Slots are released only after their messages are logged, which bounds how far two logs differ.
        is_busy |= self.deliver()?;
        if let Some(wiring) = wiring {
            wiring.multicast.flush().map(drop).unwrap_or_else(|error| blame(wiring, &error));
            is_busy |= !wiring.culprits.is_empty();
        }
        while let Some((member, packet)) = self.job.topic.poll_packet() {
            self.tell(member, &Frame::Topic(packet));
        }
        Ok(is_busy)
    }

    fn hear(&mut self, event: Event) -> Result<(), Error> {
        let (now, Job { topic, settings, terms, .. }) = (self.started.elapsed(), &mut self.job);
        let place = |key: PeerKey| settings.members.iter().position(|member| *member == key);
        let (from, bytes) = match event {
            Event::Frame { from, bytes } => (from, bytes),
            Event::Up(key) | Event::Down(key) => {
                place(key).into_iter().for_each(|member| topic.connection_changed(member));
                return Ok(());
            }
            Event::Stranger { .. } => return Ok(()),
        };
        let Some(member) = place(from) else { return Ok(()) };
        match unpack(&bytes, terms, "members, level, max_message_bytes or ring_kib") {
            Ok(Frame::Topic(packet)) => {
                topic.receive(member, packet, now).map_err(|error| Error::Excluded(error.to_string()))?;
            }
            Ok(Frame::Greeting { view, greeting }) => {
                let mut wiring = self.desk.wiring.borrow_mut();
                let wiring = wiring.as_mut().filter(|it| it.is_in_use && it.view.number == view);
                wiring.into_iter().for_each(|wiring| wiring.greeted(member, &greeting));
            }
            Ok(Frame::Goodbye) => topic.connection_changed(member),
            // A newcomer's mistake must not stop a group that works. The heartbeats tell the newcomer.
            Err(why) if topic.has_joined() => {
                tracing::debug!(peer = %from, "ignoring a member's frame: {why}")
            }
            Err(why) => return Err(Error::Settings(format!("cannot join {from}: {why}"))),
        }
        Ok(())
    }

    /// Lets the topic change its view, and keeps a ring for the one that it has.
    fn follow_view(&mut self, wiring: &mut Option<Wiring>, now: Duration) -> Result<(), Error> {
        let Job { topic, ring, settings, mesh, .. } = &mut self.job;
        if let Some(wiring) = wiring {
            wiring.is_in_use &= wiring.culprits.is_empty();
            let is_present = topic.view() == Some(&wiring.view);
            wiring.culprits.drain(..).filter(|_| is_present).for_each(|place| topic.ring_failed(place, now));
        }
        topic.poll(wiring.as_mut().map(|it| it.multicast.parts()).map(|(ring, table)| (ring, &*table)), now);
        let Some(view) = topic.view().filter(|view| view.seats.len() > 1) else {
            wiring.iter_mut().for_each(|wiring| wiring.is_in_use = false);
            return Ok(());
        };
        if wiring.as_ref().is_none_or(|wiring| wiring.view.number != view.number) {
            // The old ring's locked memory goes first.
            *wiring = None;
            let me = view.seats.iter().take_while(|seat| settings.members[seat.member] != mesh.key()).count();
            let device = (&*self.desk.fabric, self.desk.config);
            *wiring = Some(Wiring::new(device, *ring, (view.clone(), me), now).map_err(failure)?);
        }
        Ok(())
    }

    fn exchange(&mut self, wiring: &mut Wiring, is_full: bool, now: Duration) -> bool {
        for (member, greeting) in wiring.greetings(now) {
            self.tell(member, &Frame::Greeting { view: wiring.view.number, greeting });
        }
        // While the application is behind, messages stay in their slots, and so hold up their senders.
        let received = wiring.multicast.receive(if is_full { 0 } else { usize::MAX });
        if !is_full {
            let (ring, table) = wiring.multicast.parts();
            self.job.topic.exchange(ring, table);
        }
        received.unwrap_or_else(|error| {
            blame(wiring, &error);
            true
        })
    }

    fn deliver(&mut self) -> Result<bool, Error> {
        let Job { topic, journal, settings, port: Port { events, .. }, .. } = &mut self.job;
        let entries = Vec::from_iter(std::iter::from_fn(|| topic.next_entry()));
        if entries.is_empty() {
            return Ok(false);
        }
        if let Some(journal) = journal {
            journal.record(&entries, events.floor().min(topic.oldest_position()))?;
        }
        let key = |member: usize| {
            settings.members.get(member).copied().ok_or_else(|| failure("an entry names an unknown member"))
        };
        for entry in entries {
            match entry.content {
                Content::Message { sender, payload } => {
                    events.seek(entry.position);
                    events.deliver(key(sender)?, payload);
                }
                Content::View { number, members } => {
                    events.view(View {
                        number,
                        members: members.into_iter().map(key).collect::<Result<_, _>>()?,
                    });
                }
            }
        }
        Ok(true)
    }

    fn tell(&self, member: usize, frame: &Frame) {
        let Job { mesh, settings, terms, .. } = &self.job;
        // Whatever is lost is said again.
        let bytes = ducat_codec::encode_versioned(VERSION, &(terms, frame));
        let _ = mesh.send(&settings.members[member], settings.channel, bytes.into());
    }
}

impl Drop for Driver {
    fn drop(&mut self) {
        (0..self.job.settings.members.len()).for_each(|member| self.tell(member, &Frame::Goodbye));
    }
}

fn blame(wiring: &mut Wiring, error: &crate::Error) {
    if let crate::Error::Connection { member, .. } | crate::Error::Fault(ring::Fault { member, .. }) = *error
    {
        wiring.fail(member, error);
    }
}
