//! What the monitors built on the geometric method share.
//!
//! The method is from section 6 of Papapetrou, Garofalakis and Deligiannakis, *Sketching
//! Distributed Sliding-Window Data Streams*. Each site keeps an ECM-sketch of its window, and stays
//! silent while that sketch is within a zone that the coordinator gave it. The zones are drawn so
//! that the answer holds for as long as every site is within its own.

mod accuracy;
mod custody;
mod inheritance;
pub(super) mod join;
mod layout;
mod rounds;
mod sparse;
#[cfg(test)]
pub(super) mod testing;
#[cfg(test)]
mod tests;
mod window;

pub(super) use accuracy::{Accuracy, accuracy_setters};
pub(super) use custody::{Custody, Witness};
pub(super) use inheritance::{Bequest, Inheritance};
pub(super) use layout::Layout;
pub(super) use rounds::Rounds;
pub(super) use window::Window;

use crate::protocol::{AlertRule, Profile};

pub(super) fn profile(alerts: AlertRule, max_series: Option<usize>) -> Profile {
    Profile {
        epoch_ticks: 1,
        is_timed: true,
        needs_hashes: true,
        rebuilds_from_sites: true,
        alerts,
        max_series,
    }
}
