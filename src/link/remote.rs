//! One end of a link between processes, over a wire that may lose, repeat, delay and reorder frames.
//!
//! Nothing is sent twice: delivery is the broker's job. This end finds out who is at the other,
//! passes that one's letters on in order, and says when some are lost.

use std::collections::VecDeque;
use std::sync::Arc;
use std::time::{Duration, SystemTime};

use serde::{Deserialize, Serialize};

use super::hello::{Hello, clock_error};
use super::inbox::Inbox;
use super::{
    Direction, Frame, Identity, Kind, Letter, MAX_HELD_BYTES, Meter, Moment, Outbox, Stamp,
};
use crate::config::{Fingerprint, Plan, Timing};
use crate::error::Result;
use crate::protocol::decode;
use crate::time::Tick;

/// What the other end has done.
#[derive(Debug, PartialEq, Eq)]
pub(crate) enum Arrival {
    /// A new incarnation is there. Nothing more will come from an earlier one.
    Met {
        /// Whether yet another was heard in between, and never understood.
        skips_one: bool,
    },
    /// It has lost track, and asks to be told how things stand.
    Asked,
    /// Letters are lost.
    Gap,
    Letter(Letter, Stamp),
}

/// What a successor needs in order to go on reading where this end stops.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Bookmark {
    peer: Identity,
    next_sequence: u64,
    round: u32,
}

/// What all the links of one node share.
#[derive(Debug)]
pub(crate) struct Terms {
    pub(crate) plan: Arc<Plan>,
    pub(crate) timing: Timing,
    pub(crate) fingerprint: Fingerprint,
    pub(crate) own: Identity,
}

#[derive(Debug)]
pub(crate) struct RemoteLink {
    pub(crate) outbox: Outbox,
    pub(crate) meter: Meter,
    terms: Arc<Terms>,
    /// Of what this end sends.
    direction: Direction,
    session: Option<Session>,
    strangers: Strangers,
    greeting: Greeting,
    arrivals: VecDeque<Arrival>,
    last_sent: Option<(SystemTime, Stamp)>,
}

/// The incarnation at the other end.
#[derive(Debug)]
struct Session {
    peer: Identity,
    inbox: Inbox,
    last_heard: SystemTime,
}

/// Frames from incarnations whose hello has yet to come.
#[derive(Debug, Default)]
struct Strangers {
    frames: Vec<Frame>,
    bytes: usize,
    /// One whose frames are not worth keeping: it was refused, or has been succeeded.
    ignored: Option<u32>,
    /// One that was heard while this end was running, and so is not left over at the broker.
    live: Option<(u32, SystemTime)>,
}

impl Strangers {
    fn clear(&mut self) -> Self {
        std::mem::replace(self, Self { ignored: self.ignored, ..Self::default() })
    }
}

/// What this end's next hello says, and when it is due.
#[derive(Debug)]
struct Greeting {
    is_owed: bool,
    sent_at: Option<SystemTime>,
    addressee: Option<Identity>,
    first_sequence: Option<u64>,
    has_had_session: bool,
    /// Whether the other end has yet to say how things stand.
    is_asking: bool,
    peers_lead: Option<Duration>,
}

impl RemoteLink {
    pub(crate) fn new(terms: Arc<Terms>, direction: Direction) -> Self {
        Self {
            outbox: Outbox::default(),
            meter: Meter::new(&terms.plan),
            terms,
            direction,
            session: None,
            strangers: Strangers::default(),
            greeting: Greeting {
                is_owed: true,
                sent_at: None,
                addressee: None,
                first_sequence: Some(0),
                has_had_session: false,
                is_asking: true,
                peers_lead: None,
            },
            arrivals: VecDeque::new(),
            last_sent: None,
        }
    }

    pub(crate) fn peer(&self) -> Option<Identity> {
        self.session.as_ref().map(|session| session.peer)
    }

    pub(crate) fn last_heard(&self) -> Option<SystemTime> {
        self.session.as_ref().map(|session| session.last_heard)
    }

    /// Whether an incarnation is at work that has not introduced itself.
    pub(crate) fn hears_stranger(&self) -> bool {
        self.strangers.live.is_some()
    }

    /// Sets whether to ask the other end, now and then, how things stand.
    pub(crate) fn set_asking(&mut self, is_asking: bool) {
        self.greeting.is_asking = is_asking;
    }

    pub(crate) fn renew_patience(&mut self) {
        self.session.iter_mut().for_each(|session| session.inbox.renew_patience());
    }

    pub(crate) fn bookmark(&self) -> Option<Bookmark> {
        let Session { peer, inbox, .. } = self.session.as_ref()?;
        let round: u32 = self.outbox.stamp().round;
        Some(Bookmark { peer: *peer, next_sequence: inbox.next_sequence(), round })
    }

    pub(crate) fn resume(&mut self, bookmark: Bookmark, now: SystemTime) {
        self.address(bookmark.peer, bookmark.round);
        self.open(bookmark.peer, bookmark.next_sequence, now);
    }

    /// Takes a frame off the wire. An error means that it was dropped, and says why.
    pub(crate) fn receive(&mut self, bytes: &[u8], now: SystemTime) -> Result<()> {
        // An answer lets a peer of another version see the difference too.
        let frame: Frame = Frame::decode(bytes).inspect_err(|_| self.greeting.is_owed = true)?;
        let header = Letter { payload: Vec::new(), ..frame.letter };
        let outcome: Result<bool> = if frame.letter.kind == Kind::Hello {
            self.take_hello(&frame, now).map(|()| true)
        } else {
            self.take_letter(frame, now)
        };
        if outcome != Ok(false) {
            let tick: Tick = self.terms.plan.tick.tick_of(now);
            self.meter.record(self.direction.opposite(), &header, bytes.len(), tick);
        }
        outcome.map(drop)
    }

    /// What has come of the frames so far. Call it until it gives `None` after each frame.
    pub(crate) fn poll(&mut self, now: SystemTime) -> Option<Arrival> {
        let patience: Duration = self.terms.timing.max_delay * 2;
        let arrival: Arrival = match self.arrivals.pop_front() {
            Some(arrival) => arrival,
            None => self.session.as_mut()?.inbox.poll(now, patience)?,
        };
        self.greeting.is_owed |= arrival == Arrival::Gap;
        Some(arrival)
    }

    /// The next frame to send: a hello, a letter, or a heartbeat if `wants_heartbeats`.
    pub(crate) fn transmit(
        &mut self,
        now: SystemTime,
        frame_bytes: usize,
        wants_heartbeats: bool,
    ) -> Option<Vec<u8>> {
        let (sequence, stamp) = (self.outbox.sequence(), self.outbox.stamp());
        let (sequence, stamp, letter) = if let Some(hello) = self.hello_if_due(now) {
            (sequence, stamp, Letter::control(Kind::Hello, &hello))
        } else {
            let idle = || (sequence, stamp, Letter::control(Kind::Idle, &()));
            let is_due: bool = wants_heartbeats && self.is_heartbeat_due(now);
            let next = self.outbox.pop(frame_bytes).or_else(|| is_due.then(idle))?;
            self.last_sent = Some((now, next.1));
            next
        };
        let frame = Frame { incarnation: self.terms.own.incarnation, sequence, stamp, letter };
        let bytes: Vec<u8> = frame.encode();
        let tick: Tick = self.terms.plan.tick.tick_of(now);
        self.meter.record(self.direction, &frame.letter, bytes.len(), tick);
        Some(bytes)
    }

    /// A child speaks as it closes the last tick of each heartbeat, so that its parent can go on at
    /// once. The timer is a little longer, and matters only when ticks are long or held up.
    fn is_heartbeat_due(&self, now: SystemTime) -> bool {
        let Terms { plan, timing: Timing { heartbeat, .. }, own, .. } = &*self.terms;
        let (Some((sent_at, sent)), stamp) = (self.last_sent, self.outbox.stamp()) else {
            return true;
        };
        let ends_round: bool = stamp.ends_round && (!sent.ends_round || sent.round != stamp.round);
        if self.direction == Direction::Down {
            return ends_round || now >= sent_at + *heartbeat;
        }
        let beat_ticks: u64 =
            (heartbeat.as_nanos() / plan.tick.duration().as_nanos()).max(1) as u64;
        let first_tick: Tick = plan.tick.tick_of(own.started.time());
        let beat = |stamp: Stamp| (first_tick + stamp.ticks_closed) / beat_ticks;
        ends_round || beat(stamp) > beat(sent) || now >= sent_at + *heartbeat * 5 / 4
    }

    fn hello_if_due(&mut self, now: SystemTime) -> Option<Hello> {
        let (greeting, timing) = (&mut self.greeting, self.terms.timing);
        let has_waited = |span: Duration| greeting.sent_at.is_none_or(|sent| now >= sent + span);
        // A parent does not call for a child that is not there: the child will call when it is.
        let is_heard = |session: &Session| Some(session.last_heard) > greeting.sent_at;
        let may_ask: bool =
            self.direction == Direction::Up || self.session.as_ref().is_some_and(is_heard);
        let wants_reply: bool =
            greeting.is_asking || self.session.is_none() || !self.strangers.frames.is_empty();
        let is_due: bool = (greeting.is_owed && has_waited(timing.heartbeat))
            || (wants_reply && may_ask && has_waited(timing.max_delay));
        if !is_due {
            return None;
        }
        (greeting.is_owed, greeting.sent_at) = (false, Some(now));
        let to: Option<Identity> = greeting.addressee.filter(|_| greeting.has_had_session);
        Some(Hello {
            fingerprint: self.terms.fingerprint,
            from: self.terms.own,
            sent: Moment::of(now),
            to: to.map(|peer| peer.incarnation),
            first_sequence: greeting.first_sequence,
            wants_reply,
            receivers_lead: greeting.peers_lead.take(),
        })
    }

    fn take_hello(&mut self, frame: &Frame, now: SystemTime) -> Result<()> {
        let hello: Hello = decode(&frame.letter.payload)?;
        self.greeting.is_owed |= hello.wants_reply;
        let checked: Result<()> = hello.check_config(&self.terms.fingerprint);
        if let Err(cause) = checked.and_then(|()| self.check_clock(hello.sent.time(), now)) {
            self.strangers.clear();
            self.strangers.ignored = Some(frame.incarnation);
            return Err(cause);
        }
        if let Some(lead) = hello.receivers_lead {
            return Err(clock_error(lead, "behind"));
        }
        let is_for_me: bool = match hello.to {
            Some(incarnation) => incarnation == self.terms.own.incarnation,
            None => self.direction == Direction::Down,
        };
        if self.is_outdated(&hello) || (!is_for_me && self.direction == Direction::Down) {
            return Ok(());
        }
        if self.greeting.addressee != Some(hello.from) {
            self.address(hello.from, frame.stamp.round);
        }
        if is_for_me && self.session.is_none() {
            let held = self.strangers.frames.iter().filter(|f| f.incarnation == frame.incarnation);
            let earliest: u64 = held.map(|held| held.sequence).fold(frame.sequence, u64::min);
            self.open(hello.from, hello.first_sequence.unwrap_or(earliest), now);
            self.arrivals.extend(hello.first_sequence.is_none().then_some(Arrival::Gap));
        }
        if let Some(session) = &mut self.session {
            session.last_heard = now;
            self.arrivals.extend(hello.wants_reply.then_some(Arrival::Asked));
        }
        Ok(())
    }

    /// Whether a newer incarnation is known. The older counts again if it outlives the newer.
    fn is_outdated(&self, hello: &Hello) -> bool {
        let newer = self.greeting.addressee.filter(|known| known.started > hello.from.started);
        newer.is_some_and(|newer| {
            let last_heard: SystemTime = self.last_heard().unwrap_or(newer.started.time());
            hello.sent.time() <= last_heard + self.terms.timing.silence()
        })
    }

    /// Turns from the present peer to another, which is in `round`.
    fn address(&mut self, peer: Identity, round: u32) {
        let earlier: Option<Identity> = self.greeting.addressee.replace(peer);
        self.strangers.ignored = earlier.map(|earlier| earlier.incarnation);
        (self.session, self.greeting.is_owed, self.greeting.sent_at) = (None, true, None);
        if self.direction == Direction::Down {
            self.outbox.clear(Stamp { round, ends_round: true, ..self.outbox.stamp() });
            self.greeting.first_sequence = Some(self.outbox.sequence());
        } else if self.greeting.has_had_session {
            self.greeting.first_sequence = None;
        }
    }

    fn open(&mut self, peer: Identity, first_sequence: u64, now: SystemTime) {
        let Strangers { mut frames, live, .. } = self.strangers.clear();
        frames.retain(|frame| frame.incarnation == peer.incarnation);
        let mut inbox = Inbox::starting_at(first_sequence);
        frames.into_iter().for_each(|frame| _ = inbox.accept(frame));
        self.session = Some(Session { peer, inbox, last_heard: now });
        self.greeting.has_had_session = true;
        let skips_one: bool = live.is_some_and(|(live, _)| live != peer.incarnation);
        self.arrivals.push_back(Arrival::Met { skips_one });
    }

    fn take_letter(&mut self, frame: Frame, now: SystemTime) -> Result<bool> {
        let Some(peer) = self.peer().filter(|peer| peer.incarnation == frame.incarnation) else {
            self.hold(frame, now);
            return Ok(true);
        };
        let tick = self.terms.plan.tick;
        let open: Tick = tick.tick_of(peer.started.time()).saturating_add(frame.stamp.ticks_closed);
        // A node that leaves closes the tick that has only begun.
        self.check_clock(tick.start_of(open.saturating_sub(1)), now)?;
        // A stranger whom the peer outlives was a stray frame, and no successor.
        if self.strangers.live.is_some_and(|(_, heard)| now > heard + self.terms.timing.silence()) {
            self.strangers.clear();
        }
        let Some(session) = &mut self.session else { return Ok(true) };
        session.last_heard = now;
        Ok(session.inbox.accept(frame))
    }

    fn hold(&mut self, frame: Frame, now: SystemTime) {
        let (strangers, terms) = (&mut self.strangers, &self.terms);
        if strangers.ignored == Some(frame.incarnation) {
            return;
        }
        self.greeting.is_owed = true;
        if self.greeting.has_had_session || now > terms.own.started.time() + terms.timing.silence()
        {
            strangers.live = Some((frame.incarnation, now));
        }
        if strangers.bytes + frame.letter.held_bytes() <= MAX_HELD_BYTES {
            strangers.bytes += frame.letter.held_bytes();
            strangers.frames.push(frame);
        }
    }

    /// A frame may be of any age, so only the end whose clock is behind can tell. It tells the other.
    fn check_clock(&mut self, peers_time: SystemTime, now: SystemTime) -> Result<()> {
        let lead: Duration = peers_time.duration_since(now).unwrap_or_default();
        if lead <= self.terms.timing.max_delay {
            return Ok(());
        }
        (self.greeting.is_owed, self.greeting.peers_lead) = (true, Some(lead));
        Err(clock_error(lead, "ahead of"))
    }
}
