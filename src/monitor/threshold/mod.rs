//! The `threshold` monitor.
