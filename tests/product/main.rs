//! The product as its users see it: the public API, the program and its servers.

#[cfg(feature = "cli")]
mod cli;
mod engine;
mod entropy;
mod export;
mod geometric;
mod window;
