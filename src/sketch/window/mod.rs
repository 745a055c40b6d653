//! Sliding-window counters and the ECM-sketch.
//!
//! The counters proper ([`Histogram`], [`Wave`], [`RandomWave`]) are [`Cell`]s: they hold no
//! settings and no clock. The public counters add those to one cell, and a sketch to an array.

mod bounds;
mod cell;
mod counters;
mod ecm;
mod histogram;
mod marks;
mod plan;
mod random_wave;
mod sampling;
mod shape;
mod single;
mod slack;
mod spec;
pub(crate) mod varint;
mod wave;

pub use counters::{
    DeterministicCounter, DeterministicWave, ExponentialHistogram, RandomizedWave, WindowCounter,
};
pub use ecm::EcmSketch;
pub use spec::WindowSpec;

pub(crate) use bounds::{Bounds, float};
pub(crate) use cell::Cell;
pub(crate) use histogram::Histogram;
pub(crate) use plan::{Plan, Products, Total};
pub(crate) use random_wave::RandomWave;
pub(crate) use sampling::Coins;
pub(crate) use shape::Shape;
pub(crate) use slack::{Slack, Volume};
pub(crate) use wave::Wave;

#[cfg(test)]
pub(crate) mod tests;
