//! The `quantiles` monitor.
