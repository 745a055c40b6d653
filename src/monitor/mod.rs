//! The monitors. Each folder holds one: its settings, its messages and its three state machines.

mod confidence;
pub(crate) mod count;
pub(crate) mod entropy;
pub(crate) mod frequency;
mod geometric;
pub(crate) mod heavy_hitters;
pub(crate) mod inner_product;
pub(crate) mod quantiles;
mod reports;
pub(crate) mod sampling;
pub(crate) mod self_join;
pub(crate) mod threshold;
