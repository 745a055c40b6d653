//! Single-stream summaries, usable without the engine.
//!
//! | Question | Sketch |
//! |---|---|
//! | Which keys are heaviest? | [`HeavyKeys`] |
//! | How much weight came in the latest n ticks? | [`ExponentialHistogram`], [`DeterministicWave`], [`RandomizedWave`] |
//! | How much of it had this key? | [`EcmSketch`] |
//!
//! Each answers with bounds, merges with its like, and has a versioned encoding. None reads a
//! clock: the caller says what time it is.

mod encoding;
pub(crate) mod heavy;
pub(crate) mod window;

pub use heavy::HeavyKeys;
pub use window::{
    DeterministicCounter, DeterministicWave, EcmSketch, ExponentialHistogram, RandomizedWave,
    WindowCounter, WindowSpec,
};
