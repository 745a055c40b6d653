//! The `count` monitor.
