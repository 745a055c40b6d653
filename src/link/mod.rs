//! Links between nodes: frames, their metering, their ordering, and the transports that carry them.

mod frame;
mod local;
mod meter;

pub(crate) use frame::{Frame, Kind, Letter, Stamp};
pub(crate) use local::LocalLink;
pub(crate) use meter::{Direction, Meter, Reading};

use crate::protocol::NodeId;

/// An encoded frame on its way between two neighbours.
#[derive(Clone, Debug)]
pub(crate) struct Packet {
    pub(crate) from: NodeId,
    pub(crate) to: NodeId,
    pub(crate) bytes: Vec<u8>,
}
