//! The `frequency` monitor.
