//! The `inner_product` monitor: the size of the join of two streams over a window.

mod function;
mod settings;

pub use settings::InnerProduct;
