//! Single-stream summaries, usable without the engine.

mod encoding;
pub(crate) mod window;

pub use window::*;
