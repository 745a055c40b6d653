//! What `frequency` and `quantiles` share: each epoch, the weight that every cell gained goes up the
//! tree, and the coordinator keeps a window counter for each cell.
//!
//! A report is a sketch of one epoch, so all of its events have one time. Merging in order is then
//! adding, which loses nothing at any depth, and the whole error is left to the coordinator.

mod aggregator;
mod epochs;
mod inbox;
mod message;
mod site;
mod tally;

pub(super) use aggregator::Relay;
pub(super) use epochs::{Epoch, Epochs};
pub(super) use inbox::Inbox;
pub(super) use message::Up;
pub(super) use site::{Binning, Reporter};
pub(super) use tally::Tally;

#[cfg(test)]
pub(super) mod tests;
