//! Where the nodes of one process post their news, and from which snapshots are published.

use std::collections::BTreeMap;
use std::sync::Arc;

use parking_lot::{Mutex, RwLock};

use super::alerts::{AlertLog, Alerts};
use crate::config::Plan;
use crate::link::{Direction, Reading};
use crate::protocol::{
    Alert, AlertWatch, Answer, Findings, LinkLoad, MonitorHealth, NodeId, Published, Role, Stat,
};
use crate::time::Tick;

/// The alerts that a snapshot carries, for the page.
const RECENT_ALERTS: usize = 100;

/// What a node holds, and when it must next run.
#[derive(Debug, Default)]
pub(crate) struct NodeState {
    /// By monitor.
    pub(super) table_sizes: Vec<usize>,
    pub(super) next_wake: Option<Tick>,
}

/// The coordinator's word on one monitor.
#[derive(Clone, Debug)]
pub(super) struct Verdict {
    /// The findings cover the ticks before this one.
    pub(super) end: Tick,
    pub(super) findings: Arc<Findings>,
    pub(super) is_partial: bool,
    pub(super) stats: Vec<Stat>,
}

#[derive(Debug)]
pub(crate) struct Bulletin {
    plan: Arc<Plan>,
    drafts: Mutex<Drafts>,
    /// Held only to copy or swap the pointer, so readers never wait for a node.
    published: RwLock<Arc<Published>>,
    alerts: Arc<AlertLog>,
}

#[derive(Debug)]
struct Drafts {
    open_tick: Tick,
    nodes: BTreeMap<NodeId, NodeState>,
    /// By the lower end of each link.
    links: BTreeMap<NodeId, Link>,
    monitors: Vec<MonitorDraft>,
    recent_alerts: Arc<[Alert]>,
}

#[derive(Debug)]
struct Link {
    names: [Arc<str>; 2],
    readings: Vec<Reading>,
    rows: Arc<[LinkLoad]>,
}

#[derive(Debug)]
struct MonitorDraft {
    verdict: Option<Verdict>,
    watch: AlertWatch,
    bytes: u64,
    panics: u64,
}

impl Bulletin {
    pub(crate) fn new(plan: Arc<Plan>, first_tick: Tick) -> Arc<Self> {
        let monitors = plan.monitors.iter().map(|monitor| MonitorDraft {
            verdict: None,
            watch: AlertWatch::new(monitor.profile.alerts),
            bytes: 0,
            panics: 0,
        });
        let drafts = Drafts {
            open_tick: first_tick,
            nodes: BTreeMap::new(),
            links: BTreeMap::new(),
            monitors: monitors.collect(),
            recent_alerts: Arc::default(),
        };
        let published = RwLock::new(Arc::new(drafts.compose(&plan)));
        Arc::new(Self { plan, drafts: Mutex::new(drafts), published, alerts: Arc::default() })
    }

    pub(crate) fn published(&self) -> Arc<Published> {
        self.published.read().clone()
    }

    pub(crate) fn alerts(&self) -> Alerts {
        self.alerts.reader()
    }

    /// Lets the readers of alerts know that no more will come.
    pub(crate) fn close(&self) {
        self.alerts.close();
    }

    pub(crate) fn next_wake(&self) -> Option<Tick> {
        self.drafts.lock().nodes.values().filter_map(|node| node.next_wake).min()
    }

    pub(super) fn post_node(&self, node: NodeId, state: NodeState) {
        self.drafts.lock().nodes.insert(node, state);
    }

    pub(super) fn count_panic(&self, monitor: usize) {
        self.drafts.lock().monitors[monitor].panics += 1;
    }

    /// Replaces the load on the link above `child`.
    pub(super) fn post_link(&self, child: NodeId, readings: Vec<Reading>) {
        let tree = &self.plan.tree;
        let Drafts { links, monitors, .. } = &mut *self.drafts.lock();
        let link = links.entry(child).or_insert_with(|| {
            let ends = [child, tree.parent(child).unwrap_or(child)];
            Link {
                names: ends.map(|end| tree.name(end).into()),
                readings: Vec::new(),
                rows: Arc::default(),
            }
        });
        for (sign, readings) in [(u64::MAX, &link.readings), (1, &readings)] {
            for (monitor, _, load) in readings {
                if let Some(monitor) = monitor.and_then(|monitor| monitors.get_mut(monitor)) {
                    monitor.bytes = monitor.bytes.wrapping_add(load.bytes.wrapping_mul(sign));
                }
            }
        }
        let row = |&(monitor, direction, load): &Reading| {
            let [lower, upper] = link.names.clone();
            let (from, to) =
                if direction == Direction::Up { (lower, upper) } else { (upper, lower) };
            let monitor = monitor.and_then(|monitor| self.plan.monitors.get(monitor));
            LinkLoad { monitor: monitor.map(|monitor| monitor.name.clone()), from, to, load }
        };
        link.rows = readings.iter().map(row).collect();
        link.readings = readings;
    }

    /// Publishes the coordinator's answers, and raises and clears the alerts that follow from them.
    pub(super) fn publish_verdicts(&self, open_tick: Tick, verdicts: Vec<Verdict>) {
        let mut drafts = self.drafts.lock();
        drafts.open_tick = open_tick;
        let mut alerts: Vec<Alert> = Vec::new();
        for (monitor, verdict) in verdicts.into_iter().enumerate() {
            drafts.monitors[monitor].verdict = Some(verdict);
            if let Some(answer) = drafts.answer(&self.plan, monitor) {
                drafts.monitors[monitor].watch.observe(&answer, &mut alerts);
            }
        }
        if !alerts.is_empty() {
            let all = drafts.recent_alerts.iter().chain(&alerts);
            let older = (drafts.recent_alerts.len() + alerts.len()).saturating_sub(RECENT_ALERTS);
            drafts.recent_alerts = all.skip(older).cloned().collect();
        }
        let next = Arc::new(drafts.compose(&self.plan));
        let previous = std::mem::replace(&mut *self.published.write(), next);
        // Freeing the old snapshot and logging can be slow, so neither happens under a lock. The
        // alerts follow the snapshot, so that a reader who is woken by one finds it borne out.
        drop(drafts);
        drop(previous);
        alerts.into_iter().for_each(|alert| self.alerts.add(alert));
    }
}

impl Drafts {
    fn answer(&self, plan: &Plan, monitor: usize) -> Option<Answer> {
        let (draft, planned) = (&self.monitors[monitor], &plan.monitors[monitor]);
        let verdict = draft.verdict.as_ref()?;
        Some(Answer {
            monitor: planned.name.clone(),
            kind: planned.kind,
            time: plan.tick.start_of(verdict.end),
            tick: plan.tick,
            findings: verdict.findings.clone(),
            bytes: draft.bytes,
            is_partial: verdict.is_partial,
            missing: Arc::default(),
            max_series: planned.max_series,
        })
    }

    fn health(&self, plan: &Plan, monitor: usize) -> MonitorHealth {
        let mut table_sizes = [0; 3];
        for (&node, state) in &self.nodes {
            let role: Role = plan.tree.role(node);
            table_sizes[role as usize] = state.table_sizes[monitor].max(table_sizes[role as usize]);
        }
        let draft = &self.monitors[monitor];
        MonitorHealth {
            name: plan.monitors[monitor].name.clone(),
            table_sizes,
            panics: draft.panics,
            alerts: draft.verdict.as_ref().and(draft.watch.counts()),
            stats: draft.verdict.as_ref().map(|verdict| verdict.stats.clone()).unwrap_or_default(),
        }
    }

    fn compose(&self, plan: &Plan) -> Published {
        let monitors = 0..plan.monitors.len();
        Published {
            time: plan.tick.start_of(self.open_tick),
            tick: plan.tick,
            tree: plan.tree,
            answers: monitors.clone().filter_map(|monitor| self.answer(plan, monitor)).collect(),
            monitors: monitors.map(|monitor| self.health(plan, monitor)).collect(),
            links: self.links.values().map(|link| link.rows.clone()).collect(),
            nodes: Vec::new(),
            remote_events: 0,
            recent_alerts: self.recent_alerts.clone(),
        }
    }
}
