//! The console driven by keys, against a fixed picture of a bank.

mod behaviour;
mod rig;
mod screens;
