//! The kit's own tests, and the rules of this workspace's layout.
#![cfg(test)]

mod architecture;
mod fixture;
mod generated;
mod host;
mod layout;
mod logs;
mod replacing;
mod shop;
mod stubs;
mod time;
