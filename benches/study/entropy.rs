//! A study.

pub fn run() {}
