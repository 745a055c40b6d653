//! The `self_join` monitor.
