//! Watches streams of keys that are spread over many threads or machines.

#[path = "../actors/mod.rs"]
mod actors;
mod config;
mod engine;
mod error;
mod estimate;
mod export;
mod ingest;
mod key;
mod link;
mod monitor;
mod node;
mod protocol;
#[cfg(test)]
mod sim;
pub mod sketch;
mod time;

pub use config::{Config, MonitorConfig, Overload, Transport};
pub use engine::{Engine, Site};
pub use error::{Error, ErrorKind, Result};
pub use estimate::{Estimate, Item};
pub use ingest::Probe;
pub use key::AsKey;
pub use monitor::count::{Count, CountMethod};
pub use monitor::entropy::Entropy;
pub use monitor::frequency::{CounterKind, Frequency};
pub use monitor::heavy_hitters::{Gradient, HeavyHitters};
pub use monitor::quantiles::Quantiles;
pub use monitor::sampling::TrackFunction;
pub use node::Alerts;
pub use protocol::{Alert, AlertState, Answer, LinkLoad, Snapshot, Topology};

pub use export::*;
pub use monitor::inner_product::InnerProduct;
pub use monitor::self_join::SelfJoin;
pub use monitor::threshold::Threshold;
