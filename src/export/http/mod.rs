//! The HTTP endpoint: the metrics, the JSON routes and the page.

mod access;
mod endpoint;
mod history;
mod json;
mod routes;
mod server;

pub use endpoint::Endpoint;
pub use server::Server;

#[cfg(test)]
mod tests;
