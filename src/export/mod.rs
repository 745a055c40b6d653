//! What readers see: Prometheus text, JSON, the HTTP routes and the page, all from a snapshot.

mod prometheus;
#[cfg(test)]
mod sample;
mod traffic;
