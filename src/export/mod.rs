//! Prometheus text, JSON, the HTTP endpoint and the page, all from a snapshot.
