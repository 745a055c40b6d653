//! The `inner_product` monitor.
