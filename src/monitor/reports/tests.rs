//! The reports themselves, and the two ways in which the monitors' tests send them.

use std::collections::BTreeMap;
use std::ops::Range;
use std::time::{Duration, UNIX_EPOCH};

use rand::rngs::Xoshiro256PlusPlus;
use rand::{RngExt, SeedableRng};

use super::message::Report;
use super::{Epochs, Inbox, Relay, Tally, Up};
use crate::config::{Config, MonitorConfig, Plan};
use crate::key::{KeyList, KeyRef};
use crate::monitor::frequency::{CounterKind, Frequency};
use crate::monitor::quantiles::{Quantiles, QuantilesMonitor};
use crate::protocol::{
    Aggregator, AnyAggregator, AnyCoordinator, AnySite, Events, Findings, Message, NodeId, Parcel,
    Progress, Topology, decode, encode,
};
use crate::sim::Sim;
use crate::sketch::window::tests::{Event, counts, stream};
use crate::time::Tick;

pub(crate) const EPOCH_TICKS: u64 = 3;
pub(crate) const WINDOW_EPOCHS: u64 = 80;
pub(crate) const EPOCH: Duration = Duration::from_secs(EPOCH_TICKS);
pub(crate) const WINDOW: Duration = Duration::from_secs(EPOCH_TICKS * WINDOW_EPOCHS);

/// A config that starts at tick 0.
pub(crate) fn config(seed: u64, monitor: impl Into<MonitorConfig>) -> Config {
    Config::new().seed(seed).manual_clock(UNIX_EPOCH).monitor(monitor)
}

/// The events that an answer should know of, as of the tick before `end`.
pub(crate) struct Truth<'a> {
    events: &'a [Event],
    end: Tick,
}

impl Truth<'_> {
    pub(crate) fn of_latest(&self, epochs: u64) -> BTreeMap<u64, f64> {
        counts(self.events, self.end - 1, epochs.saturating_mul(EPOCH_TICKS))
    }
}

fn events_in_order(seed: u64) -> Vec<Event> {
    let mut events = stream(seed, EPOCH_TICKS * WINDOW_EPOCHS, 3000);
    events.sort_by_key(|event| event.tick);
    events
}

/// Runs a monitor of the stream "s" in one process, on a tree that the seed picks.
pub(crate) fn run_in_step(
    seed: u64,
    monitor: impl Into<MonitorConfig>,
    mut check: impl FnMut(&Findings, Truth<'_>),
) {
    let (sites, fanout) = [(1, 2), (5, 5), (16, 2), (11, 3)][seed as usize % 4];
    let mut sim = Sim::new(config(seed, monitor).topology(Topology::tree(sites, fanout)));
    let (events, mut recorded) = (events_in_order(seed), 0);
    let last = events[events.len() - 1].tick + 2 * WINDOW.as_secs();
    for end in (1..).map(|step| step * 13 * EPOCH_TICKS).take_while(|&end| end < last) {
        for event in events[recorded..].iter().take_while(|event| event.tick < end) {
            sim.skip(event.tick - sim.open_tick());
            sim.record(recorded % sites, "s", event.key, event.weight);
            recorded += 1;
        }
        sim.skip(end - sim.open_tick());
        let answer = sim.answer("m");
        assert!(!answer.is_partial());
        check(&answer.findings, Truth { events: &events[..recorded], end });
    }
}

/// Runs a monitor on sites whose clocks differ, that hand over to successors, and whose reports are
/// lost or held up for as long as two windows. The truth is what has arrived.
pub(crate) fn run_with_faults(
    seed: u64,
    monitor: impl Into<MonitorConfig>,
    mut check: impl FnMut(&Findings, Truth<'_>),
) {
    let mut rig = Rig::new(config(seed, monitor).topology(Topology::tree(2, 2)));
    let (events, mut rng) = (events_in_order(seed), Xoshiro256PlusPlus::seed_from_u64(seed));
    let mut in_flight = rig.reports_of(&events, &mut rng);
    in_flight.retain(|_| rng.random_bool(0.95));
    let mut arrived: Vec<Event> = Vec::new();
    for tick in 0..events[events.len() - 1].tick + 3 * WINDOW.as_secs() {
        for report in in_flight.extract_if(.., |report| report.due == tick) {
            rig.relay.absorb(0, &report.parcel.bytes).unwrap();
            arrived.extend(&events[report.events]);
        }
        let findings = rig.complete(tick);
        let end = tick + 1;
        if end.is_multiple_of(13 * EPOCH_TICKS) {
            let ended: Vec<_> = arrived.iter().copied().filter(|event| event.tick < end).collect();
            check(&findings, Truth { events: &ended, end });
        }
    }
}

struct InFlight {
    due: Tick,
    parcel: Parcel,
    events: Range<usize>,
}

/// An aggregator under a coordinator, with no engine around them.
struct Rig {
    plan: Plan,
    relay: Box<dyn AnyAggregator>,
    coordinator: Box<dyn AnyCoordinator>,
}

impl Rig {
    fn new(config: Config) -> Self {
        let plan = Plan::new(&config).unwrap();
        let (machines, place) =
            (&plan.monitors[0].machines, plan.place(0, NodeId::COORDINATOR, 0, 0));
        let (relay, coordinator) =
            (machines.any_aggregator(place.clone()), machines.any_coordinator(place));
        Self { plan, relay, coordinator }
    }

    /// A site that has counted `events`, and closed the tick of each.
    fn site_after(&self, events: &[Event], sent: &mut Vec<Parcel>) -> Box<dyn AnySite> {
        let place = self.plan.place(0, self.plan.tree.site(0), events[0].tick, 0);
        let mut site = self.plan.monitors[0].machines.any_site(place);
        for events in events.chunk_by(|a, b| a.tick == b.tick) {
            let mut keys = KeyList::default();
            events.iter().for_each(|event| KeyRef::with(&event.key, |key| keys.push(key)));
            let hashes: Vec<_> = keys.iter().map(|key| self.plan.hasher().hash(key)).collect();
            let weights: Vec<_> = events.iter().map(|event| event.weight).collect();
            let total = weights.iter().map(|&weight| u128::from(weight)).sum();
            site.count(&Events {
                input: 0,
                keys: &keys,
                weights: &weights,
                hashes: &hashes,
                total,
            });
            sent.extend(site.close(events[0].tick));
        }
        site
    }

    /// Up to four events of one epoch go to each site, which then hands over.
    fn reports_of(&self, events: &[Event], rng: &mut Xoshiro256PlusPlus) -> Vec<InFlight> {
        let epochs = events.chunk_by(|a, b| a.tick / EPOCH_TICKS == b.tick / EPOCH_TICKS);
        let mut next = 0;
        let report = |own: &[Event]| {
            let mut sent = Vec::new();
            let handed_over = self.site_after(own, &mut sent).hand_over();
            let [parcel] = [sent, handed_over].concat().try_into().unwrap();
            let spread = if rng.random_bool(0.2) { 2 * WINDOW.as_secs() } else { 20 };
            let due = (own[0].tick + rng.random_range(0..spread)).saturating_sub(10);
            next += own.len();
            InFlight { due, parcel, events: next - own.len()..next }
        };
        epochs.flat_map(|epoch| epoch.chunks(4)).map(report).collect()
    }

    fn complete(&mut self, tick: Tick) -> Findings {
        let progress = Progress { tick, is_final: false };
        for parcel in self.relay.forward(progress) {
            self.coordinator.absorb(0, &parcel.bytes).unwrap();
        }
        assert!(self.coordinator.step(progress).is_empty());
        self.coordinator.findings(0.0)
    }
}

fn reports(epoch: u64, cell_count: usize, cells: &[(usize, u128)]) -> Vec<Up> {
    let (mut tally, mut up) = (Tally::new(cell_count), Vec::new());
    cells.iter().for_each(|&(cell, weight)| tally.add(cell, weight));
    Report::send(epoch, &mut tally, &mut up);
    assert!(tally.is_empty());
    up
}

fn cells_of(messages: &[Up], cell_count: usize) -> Vec<(usize, u128)> {
    let mut tally = Tally::new(cell_count);
    messages.iter().for_each(|Up::Report(report)| report.add_to(&mut tally));
    tally.take()
}

#[test]
fn a_report_carries_exact_sums_whether_sparse_dense_or_past_64_bits() {
    let mut rng = Xoshiro256PlusPlus::seed_from_u64(1);
    for additions in [0, 1, 5, 20, 300, 9000] {
        for heaviest in [3, u64::MAX] {
            let (mut tally, mut exact) = (Tally::new(200), BTreeMap::new());
            let mut draw = |_| (rng.random_range(0..210), rng.random_range(1..=heaviest));
            let drawn: Vec<(usize, u64)> = (0..additions).map(&mut draw).collect();
            tally.add_all(drawn.iter().copied());
            assert!(tally.len() <= 3 * 200 + 1);
            for &(cell, weight) in drawn.iter().filter(|(cell, _)| *cell < 200) {
                *exact.entry(cell).or_default() += u128::from(weight);
            }
            let mut up = Vec::new();
            Report::send(7, &mut tally, &mut up);
            assert_eq!(up.iter().map(Up::key_counts).sum::<u64>(), exact.len() as u64);
            assert_eq!(cells_of(&up, 200), Vec::from_iter(exact));
        }
    }
}

#[test]
fn a_long_report_goes_in_parts_that_fit_a_brokers_payload() {
    let cells: Vec<_> = (0..200_000).map(|cell| (cell, 1 << 50)).collect();
    let parts = reports(7, cells.len(), &cells);
    assert!(parts.len() > 1 && parts.iter().all(|part| encode(part).len() < 600 << 10));
    assert_eq!(cells_of(&parts, cells.len()), cells);
}

/// Pins the cells that events fall in as well as the format, since nodes must agree on both.
#[test]
fn messages_are_those_of_the_fixtures() {
    let frequency = Frequency::new("m", "s").epsilon(0.1).delta(0.1).epoch(EPOCH);
    let fixtures: [(MonitorConfig, &[u8]); 2] = [
        (
            frequency.into(),
            include_bytes!("../../../tests/fixtures/window/frequency_report.v1.bin"),
        ),
        (
            Quantiles::new("m", "s").epoch(EPOCH).into(),
            include_bytes!("../../../tests/fixtures/window/quantiles_report.v1.bin"),
        ),
    ];
    let weights = [(0, 1), (1, 2), (2, 300), (70_000, 4), (u64::MAX, u64::MAX)];
    let events = weights.map(|(key, weight)| Event { tick: 1_700_000_000, key, weight });
    for (monitor, fixture) in fixtures {
        let mut sent = Vec::new();
        Rig::new(config(7, monitor)).site_after(&events, &mut sent);
        assert_eq!(sent[0].bytes, fixture);
        assert_eq!(encode(&decode::<Up>(fixture).unwrap()), fixture);
    }
}

#[test]
fn nonsense_causes_no_panic_and_leaves_every_figure_finite() {
    let frequency = Frequency::new("m", "s").epsilon(0.3).window(WINDOW).epoch(EPOCH);
    let monitors: [MonitorConfig; 5] = [
        frequency.clone().alert_above(1.0).into(),
        frequency.clone().counter(CounterKind::Wave).into(),
        frequency.counter(CounterKind::RandomWave).into(),
        Quantiles::new("m", "s").epsilon(0.5).window(WINDOW).into(),
        Quantiles::new("m", "s").epsilon(0.5).into(),
    ];
    let mut rng = Xoshiro256PlusPlus::seed_from_u64(1);
    for monitor in monitors {
        let mut rig = Rig::new(config(1, monitor));
        for tick in 0..1500 {
            let epoch = [rng.random_range(0..600), rng.random(), u64::MAX][rng.random_range(0..3)];
            let mask: u8 = [0, 0, 0x80][rng.random_range(0..3)];
            let byte = |index| rng.random::<u8>() | if index % 17 == 16 { 0 } else { mask };
            let packed: Vec<u8> = (0..tick % 90).map(byte).collect();
            rig.relay.absorb(0, &encode(&(0_u8, epoch, packed))).unwrap();
            let findings = rig.complete(tick);
            let any_key = KeyRef::with(&tick, |key| findings.summary.as_ref().unwrap().count(key));
            let items = findings.items.iter().flatten().map(|item| item.bounds());
            assert!(items.chain(any_key).chain(findings.value).all(|got| got.upper().is_finite()));
            assert!(findings.total.unwrap().is_finite());
            assert!(rig.coordinator.next_wake().is_none_or(|wake| wake > tick));
        }
    }
}

#[test]
fn an_aggregator_sends_each_epoch_once_and_keeps_nothing_from_its_successor() {
    let mut relay = Relay::new(4, Epochs { ticks: 10, window: Some(5) });
    let relay: &mut dyn Aggregator<QuantilesMonitor> = &mut relay;
    for (epoch, cell) in [(1, 0), (1, 0), (1, 3), (2, 1), (9, 2)] {
        relay.absorb(0, reports(epoch, 4, &[(cell, 5)]).remove(0));
    }
    let mut forward = |tick, is_final| {
        let mut up = Vec::new();
        relay.forward(Progress { tick, is_final }, &mut up);
        up
    };
    assert_eq!(forward(18, false), []);
    assert_eq!(forward(19, false), reports(1, 4, &[(0, 10), (3, 5)]));
    assert_eq!(forward(20, true), [reports(2, 4, &[(1, 5)]), reports(9, 4, &[(2, 5)])].concat());
    assert_eq!(relay.table_size(), 0);
}

#[test]
fn reports_from_too_far_ahead_are_dropped_and_their_windows_are_partial() {
    let place = Plan::new(&config(1, Quantiles::new("m", "s"))).unwrap().place(
        0,
        NodeId::COORDINATOR,
        0,
        0,
    );
    let mut inbox = Inbox::new(4, Epochs { ticks: 1, window: Some(10) }, &place);
    for epoch in 0..5000 {
        inbox.absorb(&reports(epoch, 4, &[(0, 1)])[0], |_, _| panic!("no epoch has ended"));
    }
    let mut delivered = Vec::new();
    for tick in 0..5020 {
        inbox.advance(Progress { tick, is_final: false });
        inbox.deliver(|epoch, _| delivered.push(epoch));
        let is_missing = |epoch| epoch < 5000 && delivered.binary_search(&epoch).is_err();
        assert_eq!(inbox.is_partial(), (inbox.start()..=tick).any(is_missing), "at {tick}");
    }
    assert_eq!(delivered.len(), 4096);
}
