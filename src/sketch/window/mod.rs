//! Sliding-window counters and the ECM-sketch.

mod bounds;
mod histogram;
mod marks;
mod shape;
mod slack;
pub(crate) mod varint;

pub use histogram::Histogram;

pub(crate) use bounds::Bounds;
pub(crate) use shape::Shape;
pub(crate) use slack::{Slack, Volume};
