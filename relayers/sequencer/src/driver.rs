//! The task that feeds a member's receiver and sender, and carries out what they ask.

use std::sync::Arc;
use std::time::Duration;

use bytes::Bytes;
use ducat_core::groupcast::{Delivery, Output, Receiver, Sender, SequencerId};
use ducat_net::{Event, Inbox, Mesh, PeerKey, lock};
use tokio::task::JoinHandle;
use tokio::time::{Instant, sleep_until};

use crate::endpoint::Shared;
use crate::fragment::Outgoing;
use crate::roll::Roll;
use crate::sockets::Sockets;
use crate::upstream::Upstream;
use crate::wire::{self, Control};
use crate::{EndpointConfig, EndpointStats, Error, datagram};

const GREET_EVERY: Duration = Duration::from_secs(1);
/// Longer than a step of the runtime's timer, or the pace could not be reached.
const BURST: Duration = Duration::from_millis(3);
/// Datagrams sent before other work gets a turn.
const SEND_DATAGRAMS: usize = 256;
const MAX_SPARE: usize = 2048;

pub struct Driver {
    config: EndpointConfig,
    shared: Arc<Shared>,
    origin: Instant,
    upstream: Upstream,
    roll: Roll,
    /// None until a path names the cluster.
    receiver: Option<Receiver<Vec<u8>>>,
    sender: Sender,
    /// The frame being sent, and the name of its sequencer.
    sending: Option<(Outgoing, u64)>,
    greet_at: Duration,
    /// Buffers for fragments. Whole batches wait for their turn, which is more than an allocator caches.
    spare: Vec<Vec<u8>>,
    arrived: Vec<(u16, Bytes)>,
    stats: EndpointStats,
}

impl Driver {
    pub async fn spawn(
        mesh: &Mesh,
        config: EndpointConfig,
        shared: Arc<Shared>,
    ) -> Result<JoinHandle<()>, Error> {
        let (members, sockets) = (mesh.open(config.channel)?, Sockets::open(mesh, &config).await?);
        let driver = Self {
            shared,
            origin: Instant::now(),
            upstream: Upstream::new(&config.sequencers),
            roll: Roll::new(mesh.clone(), config.channel),
            receiver: None,
            sender: Sender::new(mesh.key().0[0].into(), config.bytes_per_second, BURST),
            sending: None,
            greet_at: GREET_EVERY,
            spare: Vec::new(),
            arrived: Vec::new(),
            stats: EndpointStats::default(),
            config,
        };
        Ok(tokio::spawn(driver.run(sockets, members)))
    }

    async fn run(mut self, mut sockets: Sockets, mut members: Inbox) {
        let mut timer = std::pin::pin!(sleep_until(self.origin));
        loop {
            let (now, lost) = (self.origin.elapsed(), self.stats.lost);
            self.follow_membership();
            // What waits in the sockets comes first, or a pause of this process would look like silence.
            sockets.receive(|clock, bytes| self.on_datagram(now, clock, bytes));
            self.act(now);
            self.send_frames(now);
            self.stats.unsent += self.upstream.send(&sockets.own);
            self.publish(self.stats.lost != lost);

            let deadline = self.origin + self.next_timeout();
            // Waking early is harmless, and cheaper than moving the timer at every step.
            if timer.is_elapsed() || deadline < timer.deadline() {
                timer.as_mut().reset(deadline);
            }
            tokio::task::consume_budget().await;
            tokio::select! {
                event = sockets.wait() => event.into_iter().for_each(|event| self.upstream.on_event(event)),
                () = self.shared.changed.notified() => {}
                () = &mut timer => {}
                event = members.recv() => match event {
                    Some(event) => self.on_member(event),
                    None => return lock(&self.shared.state).reachable.clear(),
                },
            }
        }
    }

    fn next_timeout(&self) -> Duration {
        let paced = self.sending.is_some().then(|| self.sender.ready_at());
        self.receiver.iter().map(Receiver::next_timeout).chain(paced).fold(self.greet_at, Duration::min)
    }

    fn follow_membership(&mut self) {
        let state = lock(&self.shared.state);
        if state.membership != self.roll.membership {
            let membership = state.membership.clone();
            drop(state);
            self.receiver =
                Receiver::new(self.config.receiver, vec![0; membership.keys.len()], membership.me).ok();
            (self.sending, self.stats.sequencers) = (None, 0);
            self.roll.reconfigure(membership);
        }
    }

    fn on_member(&mut self, event: Event) {
        match event {
            Event::Up(key) => self.roll.greet(&key),
            Event::Down(key) => self.roll.on_down(&key),
            Event::Frame { from, bytes } => self.on_control(from, &bytes),
            Event::Stranger { .. } => {}
        }
    }

    fn on_control(&mut self, from: PeerKey, bytes: &[u8]) {
        let Some((member, receiver)) = self.roll.position(&from).zip(self.receiver.as_mut()) else { return };
        match wire::decode(bytes) {
            Ok(Control::Hello(hello)) => self.roll.on_hello(from, hello),
            Ok(Control::Agreement { epoch, message }) if epoch == self.roll.membership.epoch => {
                receiver.hear(self.origin.elapsed(), member, message);
            }
            Ok(Control::Agreement { .. }) => {}
            Err(reason) => tracing::debug!(peer = %from, "cannot read a groupcast message: {reason}"),
        }
    }

    fn on_datagram(&mut self, now: Duration, clock: Duration, bytes: &[u8]) {
        let copy = |payload: &[u8]| {
            let mut buffer = self.spare.pop().unwrap_or_default();
            payload.clone_into(&mut buffer);
            buffer
        };
        let opened = self.upstream.open(clock, bytes).map(|(stamp, payload)| (stamp, payload.map(copy)));
        match (opened, &mut self.receiver) {
            (Err(refusal), _) => self.stats.refused.count(refusal),
            (Ok((stamp, Some(payload))), _) if !self.config.ordered => {
                self.on_fragment(stamp.sequencer, payload);
            }
            (Ok((mut stamp, payload)), Some(receiver)) => {
                // Unordered, the receiver only keeps track of the sequencers.
                stamp.numbers[0] *= u64::from(self.config.ordered);
                receiver.receive(now, &stamp, payload);
            }
            (Ok(_), None) => {}
        }
    }

    fn on_fragment(&mut self, sequencer: SequencerId, mut fragment: Vec<u8>) {
        match self.roll.join(sequencer.name, &mut fragment) {
            Ok(frame) => self.arrived.extend(frame),
            Err(refusal) => self.stats.refused.count(refusal),
        }
        if self.spare.len() < MAX_SPARE {
            self.spare.push(fragment);
        }
    }

    fn act(&mut self, now: Duration) {
        while let Some(output) = self.receiver.as_mut().and_then(|receiver| receiver.poll(now)) {
            match output {
                Output::Deliver(Delivery::Message { position, payload, .. }) => {
                    self.on_fragment(position.sequencer, payload);
                }
                Output::Deliver(Delivery::Dropped { numbers, .. }) => {
                    let count = numbers.end().saturating_sub(*numbers.start()).saturating_add(1);
                    self.stats.lost = self.stats.lost.wrapping_add(count);
                }
                Output::Deliver(Delivery::Changed { .. }) => {
                    self.stats.changes += 1;
                    self.stats.sequencers =
                        self.receiver.iter().map(|r| r.configuration().active.len()).sum();
                    tracing::info!(in_use = self.stats.sequencers, "the sequencers have changed");
                }
                Output::Solicit { sequencers, wanted } => {
                    sequencers.iter().for_each(|sequencer| self.upstream.solicit(sequencer.name, wanted));
                }
                Output::Send { to, message } => {
                    let cluster = &self.roll.membership;
                    self.roll.tell(&cluster.keys[to], &Control::Agreement { epoch: cluster.epoch, message });
                }
            }
        }
        let flowing = self.receiver.as_ref().is_some_and(|receiver| receiver.is_flowing(now));
        self.roll.set_flowing(flowing && self.usable().next().is_some());
        if now >= self.greet_at {
            self.greet_at = now + GREET_EVERY;
            self.roll.greet_all();
            self.upstream.greet();
        }
    }

    fn usable(&self) -> impl Iterator<Item = SequencerId> {
        let agreed = self.receiver.iter().flat_map(|receiver| receiver.configuration().sequencers());
        agreed.filter(|sequencer| self.upstream.is_connected(sequencer.name))
    }

    /// One sequencer takes all the frames that start in one step, so that they share system calls.
    fn send_frames(&mut self, now: Duration) {
        let mut route = None;
        for _ in 0..SEND_DATAGRAMS {
            if self.sending.is_none() {
                let Some(frame) = lock(&self.shared.state).next_outgoing() else { return };
                if route.is_none() {
                    let usable: Vec<_> = self.usable().collect();
                    route = self.sender.route(&usable);
                }
                // With no sequencer left the frame is lost, and the link repairs that like any loss.
                self.sending = route.map(|sequencer| (frame, sequencer.name));
            }
            let Some((frame, name)) = &mut self.sending else { continue };
            if now < self.sender.ready_at() {
                return;
            }
            let fragment = self.roll.splitter.cut(frame, *name);
            self.sender.sent(now, fragment.len());
            self.upstream.queue(*name, datagram::DATA, &[], fragment);
            if frame.sent == frame.bytes.len() {
                self.sending = None;
                self.stats.sent += 1;
            }
        }
        self.shared.changed.notify_one();
    }

    fn publish(&mut self, lost: bool) {
        let mut state = lock(&self.shared.state);
        self.stats.received += self.arrived.len() as u64;
        for (lane, frame) in self.arrived.drain(..) {
            if let Some(mailbox) = state.lanes.get_mut(&lane) {
                mailbox.put(Some(frame));
            }
        }
        if lost {
            state.lanes.values_mut().for_each(|mailbox| mailbox.put(None));
        }
        state.reachable.clear();
        if state.membership == self.roll.membership {
            state.reachable.extend(self.roll.reachable());
        }
        state.stats = EndpointStats { reachable: state.reachable.len(), ..self.stats };
    }
}
