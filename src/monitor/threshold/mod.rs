//! The `threshold` monitor: the keys whose weight over a window is beyond a limit (section 6.3 of
//! Papapetrou et al.).
//!
//! A sketch cannot name its keys, so the work is done in two layers.
//!
//! 1. **Claims find the keys.** Half of the threshold is dealt to the sites as a quota that any key
//!    may use unreported. A site that may hold more of a key *claims* the excess, by name. Until a
//!    key's claims add up to the other half, it cannot be over the threshold.
//! 2. **Zones count them.** From then on the key is *watched*: a round sums the sites' counts of it,
//!    and each site gets a part of the room that this sum has before the answer would be wrong. A
//!    site that uses up its part sets off the next round, for the keys in question alone.

mod aggregator;
mod candidates;
mod claims;
mod coordinator;
mod message;
mod noticed;
mod rules;
mod settings;
mod site;
#[cfg(test)]
mod tests;
mod watchlist;

pub use settings::Threshold;
