//! Distributed AMS sampling.
