//! Single-stream summaries, usable without the engine.

mod encoding;
pub(crate) mod heavy;
pub(crate) mod window;

pub use heavy::HeavyKeys;
pub use window::*;
