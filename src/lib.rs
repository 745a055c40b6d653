//! Watches streams of keys that are spread over many threads or machines.

mod error;
mod estimate;
mod export;
mod key;
mod monitor;
mod protocol;
pub mod sketch;
mod time;

pub use error::{Error, ErrorKind, Result};
pub use estimate::{Estimate, Item};
pub use key::AsKey;
pub use protocol::{Alert, AlertState, Answer, LinkLoad, Snapshot, Topology};

pub use export::*;
pub use monitor::count::*;
pub use monitor::entropy::*;
pub use monitor::frequency::*;
pub use monitor::inner_product::*;
pub use monitor::quantiles::*;
pub use monitor::sampling::*;
pub use monitor::self_join::*;
pub use monitor::threshold::*;
