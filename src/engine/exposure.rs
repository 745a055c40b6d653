//! The engine's exports.
