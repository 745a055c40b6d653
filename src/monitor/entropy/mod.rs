//! The `entropy` monitor.
