//! The parity layout: what it stores, what it survives, what it reads, and how it is kept up.

mod disks;
mod failures;
mod live;
mod reads;
mod repair;
mod reshape;
mod shape;
mod storage;
mod titles;
