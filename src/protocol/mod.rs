//! The contract of a monitor: its three state machines, the tree that they sit in, and what the
//! coordinator publishes. Nothing here knows any one monitor, a thread or a clock.

mod alert;
mod answer;
mod contract;
mod erased;
mod events;
mod place;
mod snapshot;
mod tree;

pub use alert::{Alert, AlertState};
pub use answer::Answer;
pub use snapshot::{LinkLoad, Snapshot};
pub use tree::Topology;

pub(crate) use alert::{AlertRule, AlertWatch};
pub(crate) use answer::{Findings, Stat, StatKind, Summary};
pub(crate) use contract::{
    Aggregator, Coordinator, Downward, Message, Monitor, NoMessage, Profile, Progress, Settings,
    Site, Surroundings,
};
pub(crate) use erased::{
    AnyAggregator, AnyCoordinator, AnyMonitor, AnySite, Parcel, Recipient, decode, encode,
};
pub(crate) use events::Events;
pub(crate) use place::Place;
pub(crate) use snapshot::{Health, Load, MonitorHealth, NodeHealth, Published};
pub(crate) use tree::{NodeId, Role, Tree};
