//! The `self_join` monitor: the sum of the keys' squared weights over a window.

mod function;
mod settings;

pub use settings::SelfJoin;
