//! The `heavy_hitters` monitor.
