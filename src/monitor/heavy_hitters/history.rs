//! What the coordinator remembers of past epochs: one decaying synopsis (the paper's Algorithm 2), or
//! the sum of a window's.

use std::collections::VecDeque;

use super::message::Report;
use super::table;
use crate::sketch::heavy::Synopsis;

/// Past this many key counts in a window, each new epoch keeps only its share of them.
const MAX_WINDOW_COUNTS: usize = 1 << 21;
/// Whole numbers up to this add and subtract exactly in an `f64`.
const EXACT_SUMS: f64 = (1_u64 << f64::MANTISSA_DIGITS) as f64;

/// How long an event counts.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Memory {
    /// Its weight is multiplied by this each epoch.
    Decay(f64),
    /// It counts in full for this many epochs.
    Window(u64),
}

#[derive(Debug)]
pub(super) struct History {
    memory: Memory,
    epsilon: f64,
    /// The epochs before this one are covered.
    end: u64,
    sum: Synopsis,
    /// A window's epochs, oldest first. One that came in parts has an entry for each.
    window: VecDeque<Report>,
    window_counts: usize,
}

impl History {
    pub(super) fn new(memory: Memory, epsilon: f64, end: u64, hasher: ahash::RandomState) -> Self {
        let sum = Synopsis::new(hasher);
        Self { memory, epsilon, end, sum, window: VecDeque::new(), window_counts: 0 }
    }

    pub(super) fn weight_of(&self, epoch: u64) -> f64 {
        let age = self.end.saturating_sub(epoch.saturating_add(1));
        match self.memory {
            Memory::Decay(decay) => decay.powf(age as f64),
            Memory::Window(epochs) => f64::from(age < epochs),
        }
    }

    pub(super) fn advance_to(&mut self, end: u64) {
        let passed = end.saturating_sub(self.end);
        self.end += passed;
        match self.memory {
            Memory::Decay(decay) if passed > 0 => self.sum.decay(decay, passed),
            Memory::Decay(_) => {}
            Memory::Window(epochs) => self.expire_before(self.end.saturating_sub(epochs)),
        }
    }

    /// Adds an epoch that has ended, however long ago.
    pub(super) fn add(&mut self, epoch: u64, mut synopsis: Synopsis) {
        let weight = self.weight_of(epoch);
        match self.memory {
            _ if weight == 0.0 => {}
            Memory::Decay(_) => {
                self.sum.add(&synopsis, weight);
                self.sum.prune(self.epsilon);
                table::enforce_limit(&mut self.sum, self.epsilon);
            }
            Memory::Window(epochs) => {
                synopsis.prune(self.epsilon);
                if self.window_counts + synopsis.len() > MAX_WINDOW_COUNTS {
                    synopsis.keep_heaviest(MAX_WINDOW_COUNTS / epochs as usize);
                }
                let report = Report::new(epoch, &synopsis, Vec::new());
                report.add_to(&mut self.sum, 1.0);
                self.window_counts += report.counts.len();
                self.window.insert(self.window.partition_point(|old| old.epoch <= epoch), report);
            }
        }
    }

    fn expire_before(&mut self, start: u64) {
        let expired = self.window.partition_point(|report| report.epoch < start);
        if expired == 0 {
            return;
        }
        let is_exact = self.sum.total() < EXACT_SUMS;
        for report in self.window.drain(..expired) {
            self.window_counts -= report.counts.len();
            report.add_to(&mut self.sum, -1.0);
        }
        if is_exact && !self.window.is_empty() {
            self.sum.subtract(0.0);
        } else {
            self.sum = self.sum.fresh();
            self.window.iter().for_each(|report| report.add_to(&mut self.sum, 1.0));
        }
    }

    /// The synopsis to answer from.
    pub(super) fn synopsis(&self) -> Synopsis {
        self.sum.pruned(self.epsilon)
    }

    pub(super) fn counts_held(&self) -> usize {
        self.sum.len() + self.window_counts
    }
}
