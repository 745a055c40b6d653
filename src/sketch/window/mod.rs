//! Sliding-window counters and the ECM-sketch.
