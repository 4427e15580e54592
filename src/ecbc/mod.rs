//! Erasure combinatorial batch codes.
